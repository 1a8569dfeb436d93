#include "net/transport/verbs_manager.h"

#include <fcntl.h>

#include <cerrno>
#include <utility>

namespace spinnaker {
namespace {

constexpr int kMaxConnectionEventsPerTurn = 16;

}  // namespace

void MakeNonBlocking(int descriptor) {
  fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) | O_NONBLOCK);
}

VerbsManager::VerbsManager(UringLoop& loop, const VerbsOptions& options)
    : loop_(&loop), options_(options), resolver_(loop) {}

Result<std::shared_ptr<VerbsManager>> VerbsManager::Create(UringLoop& loop,
                                                           const VerbsOptions& options) {
  rdma_event_channel* events = rdma_create_event_channel();
  if (events == nullptr) {
    Error error = VerbsError("cannot open the RDMA connection manager", errno);
    error.message += "; run `modprobe rdma_ucm`, and let this user use /dev/infiniband/rdma_cm";
    return Fail(std::move(error));
  }
  std::shared_ptr<VerbsManager> manager(new VerbsManager(loop, options));
  manager->events_.reset(events, rdma_destroy_event_channel);
  MakeNonBlocking(events->fd);
  manager->watch_ = loop.WatchReadable(events->fd, [self = manager.get()] { self->Dispatch(); });
  return manager;
}

Result<ConnectionId> VerbsManager::NewId(ConnectionHandler& handler) {
  rdma_cm_id* id = nullptr;
  if (rdma_create_id(events_.get(), &id, &handler, RDMA_PS_TCP) != 0) {
    return Fail(VerbsError("cannot make an RDMA connection id", errno));
  }
  return Adopt(id);
}

ConnectionId VerbsManager::Adopt(rdma_cm_id* id) const {
  return {id, [events = events_](rdma_cm_id* ended) { rdma_destroy_id(ended); }};
}

// An event is acknowledged before it is handled, since until then its id cannot be destroyed.
void VerbsManager::Dispatch() {
  const auto self = shared_from_this();
  rdma_cm_event* raw = nullptr;
  for (int i = 0; i < kMaxConnectionEventsPerTurn && rdma_get_cm_event(events_.get(), &raw) == 0;
       ++i) {
    ConnectionEvent event{raw->event, raw->status, raw->id};
    if (const rdma_conn_param& offer = raw->param.conn; offer.private_data != nullptr) {
      event.private_data.assign(static_cast<const char*>(offer.private_data),
                                offer.private_data_len);
    }
    const bool request = raw->event == RDMA_CM_EVENT_CONNECT_REQUEST;
    auto* handler = static_cast<ConnectionHandler*>((request ? raw->listen_id : raw->id)->context);
    rdma_ack_cm_event(raw);
    if (handler != nullptr) {
      handler->OnConnectionEvent(event);
    }
  }
}

Result<std::shared_ptr<VerbsDevice>> VerbsManager::DeviceOf(rdma_cm_id& id) {
  for (const KeptDevice& kept : kept_) {
    if (kept.anchor->verbs == id.verbs) {
      return kept.device;
    }
  }
  SPIN_ASSIGN(std::shared_ptr<VerbsDevice> device, VerbsDevice::Open(*id.verbs, options_));
  KeptDevice& kept = kept_.emplace_back();
  kept.manager = this;
  kept.anchor = NewId(kept).value_or(nullptr);
  SocketAddress local = SocketAddress::From(*rdma_get_local_addr(&id));
  local.set_port(0);
  if (kept.anchor && rdma_bind_addr(kept.anchor.get(), local.get()) == 0 &&
      kept.anchor->verbs == id.verbs) {
    kept.device = device;
  } else {
    kept_.pop_back();  // The channel has the device to itself.
  }
  return device;
}

void VerbsManager::KeptDevice::OnConnectionEvent(const ConnectionEvent& event) {
  if (event.type == RDMA_CM_EVENT_DEVICE_REMOVAL) {
    manager->kept_.remove_if([this](const KeptDevice& kept) { return &kept == this; });
  }
}

}  // namespace spinnaker
