#pragma once

#include <zookeeper/zookeeper.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "coord/coordinator.h"

namespace spinnaker {

struct ZooKeeperRequest {
  enum class Kind : uint8_t { kGet, kList, kCreate, kSet, kDelete };

  uint64_t id = 0;
  Kind kind = Kind::kGet;
  std::string path;  // From the top.
  std::string data;
  int32_t version = -1;
  bool watch = false;
  bool ephemeral = false;
  bool make_ancestors = false;
};

struct ZooKeeperReply {
  uint64_t id = 0;
  int status = ZOK;
  Znode znode;
  std::vector<std::string> children;
};

// One handle of the C client. Only the thread that made it calls it, and may block doing so.
class ZooKeeperSession {
 public:
  // Called from any thread, one at a time, in the order in which things happened.
  class Events {
   public:
    virtual ~Events() = default;
    virtual void OnReply(ZooKeeperReply reply) = 0;
    virtual void OnConnection(bool connected) = 0;
    virtual void OnChanged(std::string path) = 0;
  };

  // `servers` are numeric.
  static Result<std::unique_ptr<ZooKeeperSession>> Open(const std::string& servers,
                                                        std::chrono::milliseconds timeout,
                                                        std::string credentials, Events& events);

  // Fails the unanswered requests, then waits up to 1.5 s for the server to end the session.
  ~ZooKeeperSession();

  void Send(const ZooKeeperRequest& request);  // It is answered exactly once.

  // The session has expired, or for a whole timeout it has had no connection or no answer. A server
  // whose data was emptied never says "expired": it hangs up on the old session for ever.
  [[nodiscard]] bool Hopeless();

 private:
  using Clock = std::chrono::steady_clock;

  struct Call {
    ZooKeeperSession* session;
    uint64_t id;
    Clock::time_point sent;
    int sync_status = ZOK;
    bool syncing = false;
    bool answered = false;
  };

  ZooKeeperSession(std::chrono::milliseconds timeout, std::string credentials, Events& events);

  int LogIn();
  int Start(const ZooKeeperRequest& request, Call& call);
  int Sync(const std::string& path, Call& call);
  [[nodiscard]] const ACL_vector* acl() const;
  void MakeAncestors(const std::string& path);
  void OnEvent(int type, int state, const char* path);
  static void Finish(const void* context, ZooKeeperReply reply);

  std::chrono::milliseconds timeout_;
  std::string credentials_;
  bool logged_in_ = false;
  Events* events_;
  zhandle_t* handle_ = nullptr;

  std::mutex mutex_;
  std::list<Call> calls_;  // Oldest first.
  bool connected_ = false;
  bool expired_ = false;
  bool closing_ = false;
  Clock::time_point disconnected_at_ = Clock::now();
};

}  // namespace spinnaker
