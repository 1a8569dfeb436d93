#include "coord/zookeeper_session.h"

#include <algorithm>
#include <cerrno>
#include <utility>

namespace spinnaker {

ZooKeeperSession::ZooKeeperSession(std::chrono::milliseconds timeout, std::string credentials,
                                   Events& events)
    : timeout_(timeout), credentials_(std::move(credentials)), events_(&events) {}

Result<std::unique_ptr<ZooKeeperSession>> ZooKeeperSession::Open(const std::string& servers,
                                                                 std::chrono::milliseconds timeout,
                                                                 std::string credentials,
                                                                 Events& events) {
  // The library would print a line for each attempt to connect. No level is below "error".
  static std::once_flag silenced;
  std::call_once(silenced, [] { zoo_set_debug_level(ZooLogLevel{}); });

  std::unique_ptr<ZooKeeperSession> session(
      new ZooKeeperSession(timeout, std::move(credentials), events));
  const auto on_event = [](zhandle_t*, int type, int state, const char* path, void* context) {
    static_cast<ZooKeeperSession*>(context)->OnEvent(type, state, path);
  };
  session->handle_ = zookeeper_init(servers.c_str(), on_event, static_cast<int>(timeout.count()),
                                    nullptr, session.get(), 0);
  if (session->handle_ == nullptr) {
    return Fail(SystemError("cannot start the ZooKeeper client", errno));
  }
  return session;
}

ZooKeeperSession::~ZooKeeperSession() {
  std::unique_lock lock(mutex_);
  closing_ = true;
  events_->OnConnection(false);
  for (Call& call : calls_) {
    if (!std::exchange(call.answered, true)) {
      events_->OnReply({.id = call.id, .status = ZCONNECTIONLOSS});
    }
  }
  lock.unlock();
  if (handle_ != nullptr) {
    zookeeper_close(handle_);
  }
}

bool ZooKeeperSession::Hopeless() {
  const std::lock_guard lock(mutex_);
  calls_.remove_if([](const Call& call) { return call.answered && !call.syncing; });
  // The server may have granted a longer timeout than was asked for.
  const auto patience = std::max(timeout_, std::chrono::milliseconds(zoo_recv_timeout(handle_)));
  const Clock::time_point long_ago = Clock::now() - patience;
  return expired_ || (!connected_ && disconnected_at_ < long_ago) ||
         (!calls_.empty() && calls_.front().sent < long_ago);
}

void ZooKeeperSession::Send(const ZooKeeperRequest& request) {
  std::unique_lock lock(mutex_);
  Call& call = calls_.emplace_back(Call{this, request.id, Clock::now()});
  const bool connected = connected_;
  lock.unlock();
  if (const int status = connected ? Start(request, call) : ZCONNECTIONLOSS; status != ZOK) {
    Finish(&call, {.status = status});
  }
}

// Not at the start, since the library refuses while it is between attempts to connect. It sends
// this ahead of any request, now and on each new connection.
int ZooKeeperSession::LogIn() {
  if (credentials_.empty() || logged_in_) {
    return ZOK;
  }
  logged_in_ = zoo_add_auth(handle_, "digest", credentials_.data(),
                            static_cast<int>(credentials_.size()), nullptr, nullptr) == ZOK;
  return logged_in_ ? ZOK : ZCONNECTIONLOSS;
}

const ACL_vector* ZooKeeperSession::acl() const {
  return credentials_.empty() ? &ZOO_OPEN_ACL_UNSAFE : &ZOO_CREATOR_ALL_ACL;
}

int ZooKeeperSession::Start(const ZooKeeperRequest& request, Call& call) {
  if (const int status = LogIn(); status != ZOK) {
    return status;
  }
  const char* path = request.path.c_str();
  const auto size = static_cast<int>(request.data.size());
  const auto on_data = [](int status, const char* data, int length, const Stat* stat,
                          const void* context) {
    ZooKeeperReply reply{.status = status};
    if (status == ZOK) {
      reply.znode = {length > 0 ? std::string(data, static_cast<size_t>(length)) : "",
                     stat->version};
    }
    Finish(context, std::move(reply));
  };
  const auto on_children = [](int status, const String_vector* names, const void* context) {
    ZooKeeperReply reply{.status = status};
    if (status == ZOK) {
      reply.children.assign(names->data, names->data + names->count);
      std::ranges::sort(reply.children);
    }
    Finish(context, std::move(reply));
  };
  const auto on_changed = [](int status, auto /*detail*/, const void* context) {
    Finish(context, {.status = status});
  };
  const auto on_deleted = [](int status, const void* context) {
    Finish(context, {.status = status});
  };

  using Kind = ZooKeeperRequest::Kind;
  if (request.kind == Kind::kGet || request.kind == Kind::kList) {
    if (const int status = Sync(request.path, call); status != ZOK) {
      return status;
    }
  }
  if (request.make_ancestors) {
    MakeAncestors(request.path);
  }
  switch (request.kind) {
    case Kind::kGet:
      return zoo_aget(handle_, path, request.watch ? 1 : 0, on_data, &call);
    case Kind::kList:
      return zoo_aget_children(handle_, path, request.watch ? 1 : 0, on_children, &call);
    case Kind::kCreate:
      return zoo_acreate(handle_, path, request.data.data(), size, acl(),
                         request.ephemeral ? ZOO_EPHEMERAL : ZOO_PERSISTENT, on_changed, &call);
    case Kind::kSet:
      return zoo_aset(handle_, path, request.data.data(), size, request.version, on_changed, &call);
    case Kind::kDelete:
      return zoo_adelete(handle_, path, -1, on_deleted, &call);
  }
  return ZBADARGUMENTS;
}

// The read follows without waiting, since a session's requests are served in order. If the
// connection breaks between the two, though, the read may succeed alone on a server that lags.
int ZooKeeperSession::Sync(const std::string& path, Call& call) {
  const auto on_synced = [](int status, const char* /*path*/, const void* context) {
    Call& synced = *static_cast<Call*>(const_cast<void*>(context));
    const std::lock_guard lock(synced.session->mutex_);
    synced.sync_status = status;
    synced.syncing = false;
  };
  call.syncing = true;
  const int status = zoo_async(handle_, path.c_str(), on_synced, &call);
  if (status != ZOK) {
    call.syncing = false;
  }
  return status;
}

// Whatever goes wrong here shows in the answer to the create that follows. What is above the
// root stays open, as other clusters may share it.
void ZooKeeperSession::MakeAncestors(const std::string& path) {
  for (size_t end = path.find('/', 1); end != std::string::npos; end = path.find('/', end + 1)) {
    zoo_acreate(
        handle_, path.substr(0, end).c_str(), "", 0,
        end == path.rfind('/') ? acl() : &ZOO_OPEN_ACL_UNSAFE, ZOO_PERSISTENT,
        [](int, const char*, const void*) {}, nullptr);
  }
}

void ZooKeeperSession::Finish(const void* context, ZooKeeperReply reply) {
  Call& call = *static_cast<Call*>(const_cast<void*>(context));
  const std::lock_guard lock(call.session->mutex_);
  if (!std::exchange(call.answered, true)) {
    reply.id = call.id;
    if (call.sync_status != ZOK) {
      reply.status = call.sync_status;
    }
    call.session->events_->OnReply(std::move(reply));
  }
}

void ZooKeeperSession::OnEvent(int type, int state, const char* path) {
  const std::lock_guard lock(mutex_);
  if (closing_) {
    return;
  }
  if (type != ZOO_SESSION_EVENT) {
    events_->OnChanged(path);
    return;
  }
  expired_ = expired_ || state == ZOO_EXPIRED_SESSION_STATE || state == ZOO_AUTH_FAILED_STATE;
  if (const bool connected = state == ZOO_CONNECTED_STATE; connected != connected_) {
    connected_ = connected;
    disconnected_at_ = Clock::now();
    events_->OnConnection(connected);
  }
}

}  // namespace spinnaker
