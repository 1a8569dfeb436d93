// The policy of `auto`, against scripted verbs. verbs_test.cc runs it on real ones.
#include "net/transport/auto_transport.h"
#include "net/transport/tcp_transport.h"
#include "tests/net/transport/rig.h"

namespace spinnaker {
namespace {

struct ScriptedChannel final : Channel {
  void SetHandler(Handler& next) override { handler = &next; }
  void Send(std::string_view head, std::string_view body) override {
    sent.emplace_back(head).append(body);
  }
  void LimitFrames(size_t /*bytes*/) override {}
  [[nodiscard]] size_t unsent_bytes() const override { return 0; }
  [[nodiscard]] std::string_view kind() const override { return "rdma"; }
  [[nodiscard]] const std::string& peer() const override { return address; }

  void Succeed() { std::exchange(connected, nullptr)(); }
  void Close(Code code) const { handler->OnClosed({code, "scripted"}); }

  std::string address;
  Task connected;
  Handler* handler = nullptr;
  std::vector<std::string> sent;
};

struct ScriptedVerbs final : VerbsTransport {
  Result<std::unique_ptr<Listener>> Listen(const std::string& /*address*/,
                                           Acceptor /*accept*/) override {
    return Fail(Code::kIo, "scripted");
  }
  std::unique_ptr<Channel> Dial(const std::string& /*address*/, Task connected) override {
    auto channel = std::make_unique<ScriptedChannel>();
    channel->connected = std::move(connected);
    dialled.push_back(channel.get());
    return channel;
  }
  [[nodiscard]] const VerbsCounters& counters() const override { return totals; }

  std::vector<ScriptedChannel*> dialled;
  VerbsCounters totals;
};

class AutoPolicy : public testing::Test {
 protected:
  void Start(Duration retry_period) {
    auto verbs = std::make_unique<ScriptedVerbs>();
    dialled_ = &verbs->dialled;
    station_.emplace(
        MakeAutoTransport(*loop_, std::move(verbs), MakeTcpTransport(*network_), retry_period),
        "127.0.0.1:0");
  }

  std::unique_ptr<Channel> Dial() {
    return station_->transport->Connect(station_->listener->address());
  }

  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
  std::unique_ptr<Network> network_ = MakeUringNetwork(*loop_);
  std::optional<Station> station_;
  std::vector<ScriptedChannel*>* dialled_ = nullptr;
};

TEST_F(AutoPolicy, RefusedDialCarriesItsFramesOverTcpAndVerbsAreTriedNextTime) {
  Start(std::chrono::hours(1));
  const ChannelEnd first(Dial());
  first.channel->Send("hel", "lo");
  EXPECT_EQ(first.channel->unsent_bytes(), 5);
  dialled_->back()->Close(Code::kUnavailable);
  const auto& accepted = station_->accepted;
  ASSERT_TRUE(Eventually(*loop_, [&] { return !accepted.empty() && !accepted[0].frames.empty(); }));
  EXPECT_EQ(accepted[0].frames[0], "hello");
  EXPECT_EQ(first.channel->kind(), "tcp");

  const ChannelEnd second(Dial());
  second.channel->Send("again", "");
  ASSERT_EQ(dialled_->size(), 2);
  dialled_->back()->Succeed();
  EXPECT_EQ(dialled_->back()->sent, std::vector<std::string>{"again"});
  EXPECT_EQ(second.channel->kind(), "rdma");
}

TEST_F(AutoPolicy, FailedLinkSendsOnlyThatPeerToTcp) {
  Start(std::chrono::hours(1));
  const ChannelEnd first(Dial());
  dialled_->back()->Succeed();
  dialled_->back()->Close(Code::kIo);
  EXPECT_TRUE(first.closed);
  EXPECT_EQ(Dial()->kind(), "tcp");
  EXPECT_EQ(dialled_->size(), 1);
  EXPECT_EQ(station_->transport->Connect("another:1")->kind(), "rdma");
}

TEST_F(AutoPolicy, DialThatItsOwnerGivesUpOnCountsAsAFailure) {
  Start(std::chrono::hours(1));
  auto unanswered = Dial();
  RunFor(*loop_, std::chrono::milliseconds(200));
  unanswered.reset();
  EXPECT_EQ(Dial()->kind(), "tcp");
}

TEST_F(AutoPolicy, TcpChannelClosesOnlyOnceVerbsAnswerAgain) {
  Start(std::chrono::milliseconds(5));
  const ChannelEnd end(Dial());
  const Instant start = loop_->Now();
  for (size_t tries = 2; tries <= 4; ++tries) {
    dialled_->back()->Close(Code::kIo);
    ASSERT_TRUE(Eventually(*loop_, [&] { return dialled_->size() == tries; }));
  }
  EXPECT_GE(loop_->Now() - start, std::chrono::milliseconds(5 + 5 + 5));
  EXPECT_FALSE(end.closed);
  dialled_->back()->Succeed();
  EXPECT_TRUE(end.closed);
  EXPECT_EQ(Dial()->kind(), "rdma");
}

}  // namespace
}  // namespace spinnaker
