#include "net/transport/auto_transport.h"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "engine/base/logging.h"

namespace spinnaker {
namespace {

constexpr int kMaxRetryFactor = 32;
constexpr Duration kShortestFairTry = std::chrono::milliseconds(200);

// Which peers to spare verbs for now. A refusal does not count: it is quick, and a peer that is
// restarting gives one too.
class LinkRecord {
 public:
  LinkRecord(Loop& loop, Duration retry_period) : loop_(&loop), retry_period_(retry_period) {}

  void NoteFailure(const std::string& address, const Error& reason) {
    if (reason.code == Code::kUnavailable) {
      return;
    }
    const Instant now = loop_->Now();
    std::erase_if(penalties_, [&](const auto& entry) {
      return entry.second.until + retry_period_ * kMaxRetryFactor < now;
    });
    const auto [entry, fresh] = penalties_.try_emplace(address);
    Penalty& penalty = entry->second;
    penalty.factor = fresh ? 1 : std::min(2 * penalty.factor, kMaxRetryFactor);
    penalty.until = now + retry_period_ * penalty.factor;
    if (fresh) {
      Warn("{}; using TCP for now", reason.message);
    }
  }

  // Zero if verbs may be tried now.
  [[nodiscard]] Duration Remaining(const std::string& address) const {
    const auto entry = penalties_.find(address);
    return entry == penalties_.end()
               ? Duration::zero()
               : std::max(entry->second.until - loop_->Now(), Duration::zero());
  }

  [[nodiscard]] Duration retry_period() const { return retry_period_; }

 private:
  struct Penalty {
    int factor = 1;
    Instant until;
  };

  Loop* loop_;
  Duration retry_period_;
  std::map<std::string, Penalty> penalties_;
};

// One attempt to reach a peer over verbs. `done` may destroy it.
class VerbsAttempt final : private Channel::Handler {
 public:
  using Done = std::function<void(Result<std::unique_ptr<Channel>>)>;

  VerbsAttempt(VerbsTransport& verbs, const std::string& address, Done done)
      : done_(std::move(done)),
        channel_(verbs.Dial(address, [this] { Finish(std::move(channel_)); })) {
    channel_->SetHandler(*this);
  }

 private:
  void Finish(Result<std::unique_ptr<Channel>> outcome) {
    std::exchange(done_, nullptr)(std::move(outcome));
  }
  void OnFrame(std::string_view /*frame*/) override {}  // None comes before the connection.
  void OnClosed(const Error& reason) override { Finish(Fail(reason)); }

  Done done_;
  std::unique_ptr<Channel> channel_;
};

class AutoChannel final : public Channel, private Channel::Handler {
 public:
  AutoChannel(Loop& loop, VerbsTransport& verbs, Transport& tcp, LinkRecord& record,
              std::string address)
      : loop_(&loop),
        verbs_(&verbs),
        tcp_(&tcp),
        record_(&record),
        address_(std::move(address)),
        dialled_at_(loop.Now()),
        retry_(loop) {
    if (record_->Remaining(address_) > Duration::zero()) {
      UseTcp();
    } else {
      TryVerbs();
    }
  }

  // An owner with less patience than the verbs transport would otherwise never get to TCP.
  ~AutoChannel() override {
    if (!on_tcp_ && !closed_ && !heard_ && loop_->Now() - dialled_at_ >= kShortestFairTry) {
      record_->NoteFailure(address_, {Code::kIo, address_ + " does not answer over RDMA"});
    }
  }

  void SetHandler(Channel::Handler& handler) override {
    if (std::exchange(handler_, &handler) == nullptr && chosen_) {
      chosen_->SetHandler(*this);
    }
  }

  void Send(std::string_view head, std::string_view body) override {
    if (chosen_) {
      chosen_->Send(head, body);
    } else if (!closed_) {
      waiting_bytes_ += waiting_.emplace_back(head).append(body).size();
    }
  }

  void LimitFrames(size_t bytes) override {
    frame_limit_ = bytes;
    if (chosen_) {
      chosen_->LimitFrames(bytes);
    }
  }

  [[nodiscard]] size_t unsent_bytes() const override {
    return chosen_ ? chosen_->unsent_bytes() : waiting_bytes_;
  }
  [[nodiscard]] std::string_view kind() const override { return on_tcp_ ? "tcp" : "rdma"; }
  [[nodiscard]] const std::string& peer() const override { return address_; }

 private:
  void TryVerbs() {
    attempt_ = std::make_unique<VerbsAttempt>(*verbs_, address_,
                                              [this](Result<std::unique_ptr<Channel>> outcome) {
                                                attempt_.reset();
                                                OnAttempt(std::move(outcome));
                                              });
  }

  void OnAttempt(Result<std::unique_ptr<Channel>> outcome) {
    if (!outcome) {
      record_->NoteFailure(address_, outcome.error());
    }
    if (!on_tcp_) {
      outcome ? Use(*std::move(outcome)) : UseTcp();
    } else if (outcome && handler_ != nullptr) {
      outcome->reset();
      OnClosed({Code::kUnavailable, address_ + " can now be reached over RDMA"});
    } else {
      RetryLater();
    }
  }

  void UseTcp() {
    on_tcp_ = true;
    Use(tcp_->Connect(address_));
    RetryLater();
  }

  void Use(std::unique_ptr<Channel> channel) {
    chosen_ = std::move(channel);
    chosen_->LimitFrames(frame_limit_);
    for (const std::string& frame : std::exchange(waiting_, {})) {
      chosen_->Send(frame, {});
    }
    waiting_bytes_ = 0;
    if (handler_ != nullptr) {
      chosen_->SetHandler(*this);
    }
  }

  void RetryLater() {
    retry_.Start(std::max(record_->retry_period(), record_->Remaining(address_)),
                 [this] { TryVerbs(); });
  }

  void OnFrame(std::string_view frame) override {
    heard_ = true;
    handler_->OnFrame(frame);
  }

  void OnClosed(const Error& reason) override {
    if (!on_tcp_) {
      record_->NoteFailure(address_, reason);
    }
    closed_ = true;
    retry_.Stop();
    attempt_.reset();
    const std::unique_ptr<Channel> ended = std::move(chosen_);  // It may own `reason`.
    handler_->OnClosed(reason);
  }

  Loop* loop_;
  VerbsTransport* verbs_;
  Transport* tcp_;
  LinkRecord* record_;
  std::string address_;
  Instant dialled_at_;
  Channel::Handler* handler_ = nullptr;
  std::vector<std::string> waiting_;  // Frames, until a transport is chosen.
  size_t waiting_bytes_ = 0;
  size_t frame_limit_ = kMaxFrameBytes;
  std::unique_ptr<VerbsAttempt> attempt_;
  std::unique_ptr<Channel> chosen_;
  bool on_tcp_ = false;
  bool heard_ = false;
  bool closed_ = false;
  Timer retry_;
};

class BothListeners final : public Listener {
 public:
  BothListeners(Loop& loop, VerbsTransport& verbs, std::unique_ptr<Listener> tcp,
                Transport::Acceptor accept, Duration retry_period)
      : verbs_(&verbs),
        accept_(std::move(accept)),
        retry_period_(retry_period),
        over_tcp_(std::move(tcp)),
        retry_(loop) {
    if (const Status listening = ListenOverVerbs(); !listening) {
      Warn("peers reach this node over TCP only, for now: {}", listening.error().message);
    }
  }

  [[nodiscard]] const std::string& address() const override { return over_tcp_->address(); }

 private:
  // RDMA has port numbers of its own, so both can have the same.
  Status ListenOverVerbs() {
    retry_.Start(retry_period_, [this] {
      if (ListenOverVerbs()) {
        Info("listening over RDMA on {} too", address());
      }
    });
    SPIN_ASSIGN(over_verbs_, verbs_->Listen(address(), accept_));
    retry_.Stop();
    return {};
  }

  VerbsTransport* verbs_;
  Transport::Acceptor accept_;
  Duration retry_period_;
  std::unique_ptr<Listener> over_tcp_;
  std::unique_ptr<Listener> over_verbs_;
  Timer retry_;
};

class AutoTransport final : public Transport {
 public:
  AutoTransport(Loop& loop, std::unique_ptr<VerbsTransport> verbs, std::unique_ptr<Transport> tcp,
                Duration retry_period)
      : loop_(&loop), verbs_(std::move(verbs)), tcp_(std::move(tcp)), record_(loop, retry_period) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    const auto shared = [accept = std::make_shared<Acceptor>(std::move(accept))](auto channel) {
      (*accept)(std::move(channel));
    };
    SPIN_ASSIGN(auto tcp, tcp_->Listen(address, shared));
    return std::make_unique<BothListeners>(*loop_, *verbs_, std::move(tcp), shared,
                                           record_.retry_period());
  }

  std::unique_ptr<Channel> Connect(const std::string& address) override {
    return std::make_unique<AutoChannel>(*loop_, *verbs_, *tcp_, record_, address);
  }

 private:
  Loop* loop_;
  std::unique_ptr<VerbsTransport> verbs_;
  std::unique_ptr<Transport> tcp_;
  LinkRecord record_;
};

}  // namespace

std::unique_ptr<Transport> MakeAutoTransport(Loop& loop, std::unique_ptr<VerbsTransport> verbs,
                                             std::unique_ptr<Transport> tcp,
                                             Duration retry_period) {
  return std::make_unique<AutoTransport>(loop, std::move(verbs), std::move(tcp), retry_period);
}

}  // namespace spinnaker
