#include "net/transport/framing.h"
#include "net/transport/tcp_transport.h"
#include "tests/net/transport/rig.h"

namespace spinnaker {

INSTANTIATE_TEST_SUITE_P(
    , Conformance,
    testing::Values(TransportCase{"Tcp"},
                    TransportCase{.name = "TcpWithSecret", .reconnects = 100, .secret = true},
                    TransportCase{.name = "Tls", .reconnects = 100, .tls = true}),
    testing::PrintToStringParamName());

namespace {

std::string FramedBytes(std::string_view payload) {
  const auto header = EncodeChannelHeader(payload.size());
  return std::string(header.data(), header.size()).append(payload);
}

// Why a channel closes when it is sent a good frame and then `bytes`.
Error RefusalOf(const std::string& bytes) {
  const auto loop = NewRealLoop();
  const auto network = MakeUringNetwork(*loop);
  const Station station(MakeTcpTransport(*network), "127.0.0.1:0");
  const auto stream = network->Connect(station.listener->address());
  stream->Output() += FramedBytes("good") + bytes;
  SPIN_CHECK(
      Eventually(*loop, [&] { return !station.accepted.empty() && station.accepted[0].closed; }));
  EXPECT_EQ(station.accepted[0].frames, std::vector<std::string>{"good"});
  return *station.accepted[0].closed;
}

TEST(Framing, HeaderIsAsDocumented) {
  EXPECT_EQ(FramedBytes(std::string(0x010203, 'x')).substr(0, 8),
            std::string("\xF7\x01\xFD\xFD\x03\x02\x01\x00", 8));
}

TEST(Framing, HeaderAloneIsEnoughToRefuseAFrame) {
  EXPECT_NE(RefusalOf("GET / HT").message.find("not a peer's frame"), std::string::npos);
  EXPECT_NE(RefusalOf(std::string("\xF7\x01\xFF\xBF\x00\x00\x00\x40", 8))
                .message.find("a frame of 1073741824 bytes"),
            std::string::npos);
  EXPECT_NE(RefusalOf(FramedBytes("").replace(1, 1, "\x02")).message.find("version 2"),
            std::string::npos);
  EXPECT_EQ(RefusalOf(FramedBytes("").replace(6, 1, "\x01")).code, Code::kCorrupt);
}

TEST(Framing, AssemblerFindsTheSameFramesHoweverTheStreamIsCut) {
  const std::vector<std::string> frames{"", "a", PatternedBytes(40, 1), "", "", "the last"};
  std::string stream;
  for (const std::string& frame : frames) {
    stream += FramedBytes(frame);
  }
  for (size_t step = 1; step <= stream.size(); ++step) {
    FrameAssembler assembler;
    std::vector<std::string> found;
    for (size_t at = 0; at < stream.size(); at += step) {
      std::string_view piece = std::string_view(stream).substr(at, step);
      while (const auto frame = assembler.Next(piece, "peer").value()) {
        found.emplace_back(*frame);
      }
      ASSERT_TRUE(piece.empty());
    }
    ASSERT_EQ(found, frames) << step;
    EXPECT_TRUE(step < stream.size() || assembler.copied_bytes() == 0);
    EXPECT_TRUE(step > 1 || assembler.copied_bytes() == stream.size());
  }
}

}  // namespace
}  // namespace spinnaker
