// dying_peer tcp|rdma ADDRESS secret|open CERTIFICATE_DIRECTORY: connects, waits for a frame,
// starts to send the largest frame that there is, and kills itself when a part of it has left.
#include <csignal>
#include <cstdio>

#include "tests/net/transport/rig.h"

int main(int argc, char** argv) {
  using namespace spinnaker;
  SPIN_CHECK(argc == 5);
  const auto loop = NewRealLoop();
  const auto network = MakePeerNetwork(*loop, argv[4]);
  const auto kind = std::string_view(argv[1]) == "tcp" ? TransportKind::kTcp : TransportKind::kRdma;
  auto transport = MakeTransport(kind, *loop, *network, kPatientVerbs).value();
  if (std::string_view(argv[3]) == "secret") {
    transport = WithSecrets(std::move(transport));
  }
  const ChannelEnd end(transport->Connect(argv[2]));
  SPIN_CHECK(Eventually(*loop, [&] { return !end.frames.empty(); }));
  end.channel->Send("", std::string(kMaxFrameBytes, 'x'));
  SPIN_CHECK(Eventually(*loop, [&] { return end.channel->unsent_bytes() < kMaxFrameBytes; }));
  RunFor(*loop, std::chrono::milliseconds(20));
  SPIN_CHECK(end.channel->unsent_bytes() > 0);
  std::fputs("dying in mid-frame\n", stderr);
  std::raise(SIGKILL);
}
