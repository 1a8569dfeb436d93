#pragma once

#include <rdma/rdma_cma.h>

#include <list>
#include <memory>
#include <string>

#include "engine/io/resolver.h"
#include "engine/io/uring_loop.h"
#include "net/transport/verbs_device.h"

namespace spinnaker {

// A copy of an event of the connection manager.
struct ConnectionEvent {
  rdma_cm_event_type type;
  int status;
  rdma_cm_id* id;  // For a request, a new one, which the handler must adopt.
  std::string private_data;
};

class ConnectionHandler {
 public:
  virtual ~ConnectionHandler() = default;
  virtual void OnConnectionEvent(const ConnectionEvent& event) = 0;
};

// Its context is its ConnectionHandler, or null.
using ConnectionId = std::shared_ptr<rdma_cm_id>;

// What the listeners and channels of one transport share: librdmacm's events, on the loop, and the
// devices in use.
class VerbsManager : public std::enable_shared_from_this<VerbsManager> {
 public:
  static Result<std::shared_ptr<VerbsManager>> Create(UringLoop& loop, const VerbsOptions& options);

  Result<ConnectionId> NewId(ConnectionHandler& handler);
  [[nodiscard]] ConnectionId Adopt(rdma_cm_id* id) const;

  // The device that `id` has been routed to. Let go of it before `id`.
  Result<std::shared_ptr<VerbsDevice>> DeviceOf(rdma_cm_id& id);

  [[nodiscard]] UringLoop& loop() const { return *loop_; }
  [[nodiscard]] const VerbsOptions& options() const { return options_; }
  [[nodiscard]] VerbsCounters& counters() { return counters_; }
  [[nodiscard]] Resolver& resolver() { return resolver_; }

 private:
  // Keeps a device between channels. librdmacm may close a device that no id is bound to, and tells
  // of a removal only through an id, so one is bound for the purpose.
  struct KeptDevice final : ConnectionHandler {
    void OnConnectionEvent(const ConnectionEvent& event) override;

    VerbsManager* manager = nullptr;
    ConnectionId anchor;
    std::shared_ptr<VerbsDevice> device;
  };

  VerbsManager(UringLoop& loop, const VerbsOptions& options);
  void Dispatch();

  UringLoop* loop_;
  VerbsOptions options_;
  VerbsCounters counters_;
  Resolver resolver_;
  std::shared_ptr<rdma_event_channel> events_;
  std::unique_ptr<UringLoop::Watch> watch_;
  std::list<KeptDevice> kept_;
};

// Verbs descriptors start out blocking.
void MakeNonBlocking(int descriptor);

}  // namespace spinnaker
