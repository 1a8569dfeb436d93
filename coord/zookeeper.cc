#include "coord/zookeeper.h"

#include <fmt/core.h>

#include <condition_variable>
#include <map>
#include <thread>
#include <utility>

#include "coord/zookeeper_address.h"
#include "coord/zookeeper_session.h"
#include "engine/base/bounds.h"
#include "engine/base/lifetime.h"
#include "engine/base/logging.h"
#include "engine/base/text.h"
#include "engine/base/thread.h"

namespace spinnaker {
namespace {

// The server hangs up on a request of 1 MiB.
constexpr size_t kMaxZnodeBytes = kMiB - 4 * kKiB;
constexpr std::chrono::milliseconds kSessionCheckPeriod{100};
constexpr std::chrono::milliseconds kSessionRetryDelay{500};
constexpr std::chrono::milliseconds kSessionClosePatience{500};
constexpr Duration kMinSessionTimeout = std::chrono::milliseconds(100);
constexpr Duration kMaxSessionTimeout = std::chrono::hours(1);

// What the keeper reports, on the loop.
class KeeperEvents : public ZooKeeperSession::Events {
 public:
  virtual void OnTrouble(const std::string& why) = 0;
};

// The thread that makes, uses and replaces sessions, all of which can block. It shares this state
// with the coordinator, which it may outlive.
class SessionKeeper final : public ZooKeeperSession::Events {
 public:
  SessionKeeper(ZooKeeperAddress address, const ZooKeeperOptions& options, PostToLoop post,
                std::weak_ptr<KeeperEvents*> target)
      : address_(std::move(address)),
        timeout_(std::chrono::ceil<std::chrono::milliseconds>(options.session_timeout)),
        credentials_(options.credentials),
        post_(std::move(post)),
        target_(std::move(target)) {}

  void Run() {
    while (!Stopped(std::chrono::milliseconds(0))) {
      auto session = address_.LookUp().and_then([this](const std::string& servers) {
        return ZooKeeperSession::Open(servers, timeout_, credentials_, *this);
      });
      if (session) {
        Serve(**session);
      }
      Tell([why = session ? "it timed out" : session.error().message](KeeperEvents& events) {
        events.OnTrouble(why);
      });
      if (!session) {
        Stopped(kSessionRetryDelay);
      }
    }
    const std::lock_guard lock(mutex_);
    finished_ = true;
    changed_.notify_all();
  }

  void Send(ZooKeeperRequest request) {
    const std::lock_guard lock(mutex_);
    if (!connected_) {
      FailLocked(request.id);
      return;
    }
    requests_.push_back(std::move(request));
    changed_.notify_all();
  }

  // Nothing is posted afterwards. Returns whether the thread has finished in time.
  bool Stop() {
    std::unique_lock lock(mutex_);
    post_ = nullptr;
    changed_.notify_all();
    return changed_.wait_for(lock, kSessionClosePatience, [this] { return finished_; });
  }

 private:
  bool Stopped(std::chrono::milliseconds patience) {
    std::unique_lock lock(mutex_);
    return changed_.wait_for(lock, patience, [this] { return !post_; });
  }

  void Serve(ZooKeeperSession& session) {
    while (!session.Hopeless()) {
      std::unique_lock lock(mutex_);
      changed_.wait_for(lock, kSessionCheckPeriod, [this] { return !post_ || !requests_.empty(); });
      if (!post_) {
        return;
      }
      const std::vector<ZooKeeperRequest> requests = std::exchange(requests_, {});
      lock.unlock();
      for (const ZooKeeperRequest& request : requests) {
        session.Send(request);
      }
    }
  }

  void TellLocked(std::function<void(KeeperEvents&)> news) {
    if (post_) {
      post_([target = target_, news = std::move(news)] {
        if (const auto events = target.lock()) {
          news(**events);
        }
      });
    }
  }

  void Tell(std::function<void(KeeperEvents&)> news) {
    const std::lock_guard lock(mutex_);
    TellLocked(std::move(news));
  }

  void OnReply(ZooKeeperReply reply) override {
    Tell([reply = std::move(reply)](KeeperEvents& events) mutable {
      events.OnReply(std::move(reply));
    });
  }

  void OnChanged(std::string path) override {
    Tell([path = std::move(path)](KeeperEvents& events) { events.OnChanged(path); });
  }

  void OnConnection(bool connected) override {
    const std::lock_guard lock(mutex_);
    if (std::exchange(connected_, connected) != connected) {
      TellLocked([connected](KeeperEvents& events) { events.OnConnection(connected); });
    }
    for (const ZooKeeperRequest& request : std::exchange(requests_, {})) {
      FailLocked(request.id);
    }
  }

  void FailLocked(uint64_t id) {
    TellLocked(
        [id](KeeperEvents& events) { events.OnReply({.id = id, .status = ZCONNECTIONLOSS}); });
  }

  const ZooKeeperAddress address_;
  const std::chrono::milliseconds timeout_;
  const std::string credentials_;

  std::mutex mutex_;
  std::condition_variable changed_;
  PostToLoop post_;  // Null once stopped.
  std::weak_ptr<KeeperEvents*> target_;
  std::vector<ZooKeeperRequest> requests_;
  bool connected_ = false;
  bool finished_ = false;
};

Code CodeOfZooKeeperStatus(int status) {
  switch (status) {
    case ZNONODE:
      return Code::kNotFound;
    case ZNODEEXISTS:
      return Code::kExists;
    case ZBADVERSION:
    case ZNOTEMPTY:
      return Code::kConflict;
    case ZBADARGUMENTS:
    case ZNOCHILDRENFOREPHEMERALS:
      return Code::kInvalid;
    default:
      return Code::kUnavailable;
  }
}

class ZooKeeperCoordinator final : public Coordinator, private KeeperEvents {
 public:
  ZooKeeperCoordinator(const ZooKeeperOptions& options, const ZooKeeperAddress& parsed,
                       PostToLoop post)
      : address_(options.address),
        root_(parsed.root),
        post_(post),
        keeper_(std::make_shared<SessionKeeper>(parsed, options, std::move(post), self_)),
        thread_(StartBackgroundThread("spin-zookeeper", [keeper = keeper_] { keeper->Run(); })) {}

  ~ZooKeeperCoordinator() override {
    if (keeper_->Stop()) {
      thread_.join();
    } else {
      thread_.detach();
    }
  }

  void SetObserver(Observer* observer) override { observer_ = observer; }
  [[nodiscard]] bool connected() const override { return connected_; }
  [[nodiscard]] const std::string& address() const override { return address_; }

  void Get(const std::string& path, bool watch, Answer<Znode> answer) override {
    Send({.kind = Kind::kGet, .path = path, .watch = watch},
         [answer = std::move(answer)](Result<ZooKeeperReply> reply) {
           answer(std::move(reply).map([](ZooKeeperReply&& got) { return std::move(got.znode); }));
         });
  }

  void List(const std::string& path, bool watch, Answer<std::vector<std::string>> answer) override {
    Send({.kind = Kind::kList, .path = path, .watch = watch}, [answer = std::move(answer)](
                                                                  Result<ZooKeeperReply> reply) {
      answer(std::move(reply).map([](ZooKeeperReply&& got) { return std::move(got.children); }));
    });
  }

  void Create(const std::string& path, std::string data, bool ephemeral,
              Answer<void> answer) override {
    Change({.kind = Kind::kCreate,
            .path = path,
            .data = std::move(data),
            .ephemeral = ephemeral,
            .make_ancestors = path.rfind('/') == 0},
           std::move(answer));
  }

  void Set(const std::string& path, std::string data, int32_t version,
           Answer<void> answer) override {
    Change({.kind = Kind::kSet, .path = path, .data = std::move(data), .version = version},
           std::move(answer));
  }

  void Delete(const std::string& path, Answer<void> answer) override {
    Change({.kind = Kind::kDelete, .path = path}, std::move(answer));
  }

 private:
  using Kind = ZooKeeperRequest::Kind;

  struct Waiting {
    std::string path;
    Answer<ZooKeeperReply> answer;
  };

  void Change(ZooKeeperRequest request, Answer<void> answer) {
    Send(std::move(request), [answer = std::move(answer)](const Result<ZooKeeperReply>& reply) {
      answer(reply ? Status() : Fail(reply.error()));
    });
  }

  void Send(ZooKeeperRequest request, Answer<ZooKeeperReply> answer) {
    request.path = request.path == "/" && !root_.empty() ? root_ : root_ + request.path;
    if (request.data.size() > kMaxZnodeBytes) {
      const Error error{
          Code::kInvalid,
          fmt::format("znode {} would hold {}, and ZooKeeper takes at most {}", request.path,
                      FormatSize(request.data.size()), FormatSize(kMaxZnodeBytes))};
      post_(lifetime_.Bind([answer = std::move(answer), error] { answer(Fail(error)); }));
      return;
    }
    request.id = ++last_id_;
    waiting_.emplace(request.id, Waiting{request.path, std::move(answer)});
    keeper_->Send(std::move(request));
  }

  void OnReply(ZooKeeperReply reply) override {
    const Waiting waiting = std::move(waiting_.extract(reply.id).mapped());
    if (reply.status == ZOK) {
      waiting.answer(std::move(reply));
    } else if (reply.status == ZCONNECTIONLOSS || reply.status == ZOPERATIONTIMEOUT) {
      waiting.answer(Fail(Code::kUnavailable, Unreachable()));
    } else if (reply.status == ZNOAUTH) {
      waiting.answer(
          Fail(Code::kInvalid, fmt::format("ZooKeeper at {} denies access to {}; give the "
                                           "--zookeeper-auth-file that the cluster was made with",
                                           address_, waiting.path)));
    } else {
      waiting.answer(Fail(
          CodeOfZooKeeperStatus(reply.status),
          fmt::format("ZooKeeper at {}: {}: {}", address_, waiting.path, zerror(reply.status))));
    }
  }

  void OnConnection(bool connected) override {
    connected_ = connected;
    if (connected) {
      trouble_.clear();
    }
    Debug("{} ZooKeeper at {}", connected ? "connected to" : "disconnected from", address_);
    if (observer_ != nullptr) {
      observer_->OnConnection(connected);
    }
  }

  void OnChanged(std::string path) override {
    if (observer_ != nullptr && path.starts_with(root_)) {
      observer_->OnChanged(path == root_ ? "/" : path.substr(root_.size()));
    }
  }

  void OnTrouble(const std::string& why) override {
    if (std::exchange(trouble_, why) != why) {
      Warn("{}", Unreachable());
    }
  }

  [[nodiscard]] std::string Unreachable() const {
    return fmt::format("no session with ZooKeeper at {}{}{}; check the address, and that it runs",
                       address_, trouble_.empty() ? "" : ": ", trouble_);
  }

  std::string address_;
  std::string root_;
  PostToLoop post_;
  Observer* observer_ = nullptr;
  bool connected_ = false;
  std::string trouble_;
  uint64_t last_id_ = 0;
  std::map<uint64_t, Waiting> waiting_;
  std::shared_ptr<KeeperEvents*> self_ =
      std::make_shared<KeeperEvents*>(static_cast<KeeperEvents*>(this));
  std::shared_ptr<SessionKeeper> keeper_;
  std::thread thread_;
  Lifetime lifetime_;
};

}  // namespace

Result<std::unique_ptr<Coordinator>> ConnectToZooKeeper(const ZooKeeperOptions& options,
                                                        PostToLoop post) {
  SPIN_ASSIGN(const ZooKeeperAddress parsed, ZooKeeperAddress::Parse(options.address));
  if (options.session_timeout < kMinSessionTimeout ||
      options.session_timeout > kMaxSessionTimeout) {
    return Fail(
        Code::kInvalid,
        fmt::format("the ZooKeeper session timeout is {}; choose one from {} to {}",
                    FormatDuration(options.session_timeout), FormatDuration(kMinSessionTimeout),
                    FormatDuration(kMaxSessionTimeout)));
  }
  return std::make_unique<ZooKeeperCoordinator>(options, parsed, std::move(post));
}

}  // namespace spinnaker
