#include "tests/sim/world/sim_network.h"

#include <algorithm>
#include <cerrno>

#include "engine/base/checksum.h"

namespace spinnaker::sim {
namespace {

std::string HostOfAddress(const std::string& address) {
  return address.substr(0, address.rfind(':'));
}

}  // namespace

// One end of a connection. Bytes go from `output` to `wire`, and then to the peer's `received` and
// `input`.
struct SimNetwork::Socket {
  SimLoop* loop = nullptr;  // Null once the stream is destroyed.
  std::string host;
  std::string peer_address;
  std::weak_ptr<Socket> peer;
  Stream::Handler* handler = nullptr;

  std::string output;
  std::string wire;
  size_t ripe_bytes = 0;  // Of `wire`: they have had time to arrive.
  std::string received;
  std::string input;

  bool connecting = false;
  bool handshaking = false;
  bool send_due = false;
  bool receive_due = false;
  bool paused = false;
  bool offer_again = false;
  bool drained = false;   // The handler is yet to hear so.
  bool finished = false;  // The end of the stream follows `wire`.
  bool broken = false;    // It neither sends nor receives.
  bool vanished = false;  // Its host lost power.
  int error = 0;          // The handler hears of it after `received`.
  bool told = false;

  [[nodiscard]] bool listening() const {
    return loop != nullptr && handler != nullptr && !told && !vanished && !loop->halted();
  }
};

class SimNetwork::SocketStream final : public Stream {
 public:
  SocketStream(SimNetwork& network, SocketPtr socket)
      : network_(&network), socket_(std::move(socket)) {}
  ~SocketStream() override { network_->Close(socket_); }

  void SetHandler(Handler& handler) override {
    socket_->handler = &handler;
    OfferAgain();
  }

  std::string& Output() override {
    if (!std::exchange(socket_->send_due, true)) {
      socket_->loop->Submit([network = network_, socket = socket_] { network->Send(socket); });
    }
    return socket_->output;
  }

  [[nodiscard]] size_t unsent_bytes() const override { return socket_->output.size(); }

  void PauseInput(bool paused) override {
    if (std::exchange(socket_->paused, paused) && !paused) {
      OfferAgain();
    }
  }

  [[nodiscard]] const std::string& peer() const override { return socket_->peer_address; }

 private:
  void OfferAgain() {
    socket_->offer_again = true;
    socket_->loop->Defer([network = network_, socket = socket_] { network->Receive(socket); });
  }

  SimNetwork* network_;
  SocketPtr socket_;
};

class SimNetwork::SocketListener final : public Listener {
 public:
  SocketListener(SimNetwork& network, SimLoop& loop, std::string address, Network::Acceptor accept)
      : network_(&network), loop_(&loop), address_(std::move(address)), accept_(std::move(accept)) {
    network_->listeners_[address_] = this;
  }
  ~SocketListener() override { network_->listeners_.erase(address_); }

  [[nodiscard]] const std::string& address() const override { return address_; }

  SocketPtr Accept(std::string from) {
    SocketPtr socket = network_->NewSocket(*loop_, HostOfAddress(address_), std::move(from));
    backlog_.push_back(std::make_unique<SocketStream>(*network_, socket));
    loop_->Post(lifetime_.Bind([this] {
      std::unique_ptr<Stream> stream = std::move(backlog_.front());
      backlog_.erase(backlog_.begin());
      const Network::Acceptor accept = accept_;  // It may destroy the listener.
      accept(std::move(stream));
    }));
    return socket;
  }

 private:
  SimNetwork* network_;
  SimLoop* loop_;
  std::string address_;
  Network::Acceptor accept_;
  std::vector<std::unique_ptr<Stream>> backlog_;
  Lifetime lifetime_;
};

class SimNetwork::Attachment final : public Network {
 public:
  Attachment(SimNetwork& network, SimLoop& loop, std::string host)
      : network_(&network), loop_(&loop), host_(std::move(host)) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    std::string bound = address;
    if (bound.ends_with(":0")) {
      bound = HostOfAddress(address) + ":" + std::to_string(++network_->last_port_);
    }
    if (network_->listeners_.contains(bound)) {
      return Fail(SystemError("listen on " + bound, EADDRINUSE));
    }
    return std::make_unique<SocketListener>(*network_, *loop_, bound, std::move(accept));
  }

  std::unique_ptr<Stream> Connect(const std::string& address) override {
    const SocketPtr socket = network_->NewSocket(*loop_, host_, address);
    socket->connecting = true;
    network_->Handshake(socket);
    return std::make_unique<SocketStream>(*network_, socket);
  }

 private:
  SimNetwork* network_;
  SimLoop* loop_;
  std::string host_;
};

SimNetwork::SimNetwork(Scheduler& world, SimNetworkOptions options)
    : world_(&world), options_(options) {}

std::unique_ptr<Network> SimNetwork::Attach(SimLoop& loop, std::string host) {
  return std::make_unique<Attachment>(*this, loop, std::move(host));
}

void SimNetwork::Block(const std::string& from, const std::string& to) {
  blocked_.emplace(from, to);
}

void SimNetwork::Unblock(const std::string& from, const std::string& to) {
  blocked_.erase({from, to});
  Retransmit();
}

void SimNetwork::Heal() {
  blocked_.clear();
  slowness_.clear();
  Retransmit();
}

void SimNetwork::Reset(const std::string& one, const std::string& other) {
  for (const SocketPtr& socket : sockets_) {
    const std::string peer = HostOfAddress(socket->peer_address);
    if (!socket->connecting && !socket->vanished &&
        ((socket->host == one && peer == other) || (socket->host == other && peer == one))) {
      socket->wire.clear();
      socket->ripe_bytes = 0;
      socket->broken = true;
      socket->finished = true;
      Travel(*socket, [this, socket] { Arrive(socket); });
    }
  }
}

void SimNetwork::PowerOff(const std::string& host) {
  unpowered_.insert(host);
  for (const SocketPtr& socket : sockets_) {
    if (socket->host == host) {
      socket->wire.clear();
      socket->ripe_bytes = 0;
      socket->broken = true;
      socket->vanished = true;
      socket->finished = false;
    }
  }
}

void SimNetwork::PowerOn(const std::string& host) {
  if (unpowered_.erase(host) > 0) {
    Retransmit();
  }
}

size_t SimNetwork::open_streams() const {
  return std::ranges::count_if(sockets_, [](const SocketPtr& s) { return s->loop != nullptr; });
}

SimNetwork::SocketPtr SimNetwork::NewSocket(SimLoop& loop, std::string host,
                                            std::string peer_address) {
  std::erase_if(sockets_, [](const SocketPtr& socket) {
    const SocketPtr peer = socket->peer.lock();
    return socket->loop == nullptr && (peer == nullptr || peer->loop == nullptr) &&
           socket->wire.empty();
  });
  return sockets_.emplace_back(std::make_shared<Socket>(
      Socket{.loop = &loop, .host = std::move(host), .peer_address = std::move(peer_address)}));
}

bool SimNetwork::Open(const std::string& from, const std::string& to) const {
  return !unpowered_.contains(from) && !unpowered_.contains(to) &&
         (blocked_.empty() || !blocked_.contains({from, to}));
}

void SimNetwork::Travel(const Socket& from, Task arrive) {
  Duration delay = world_->random().Within(options_.latency);
  if (const auto slow = slowness_.find(from.host); slow != slowness_.end()) {
    delay += world_->random().Within(slow->second);
  }
  world_->After(delay, lifetime_.Bind(std::move(arrive)));
}

void SimNetwork::Retransmit() {
  for (const SocketPtr& socket : sockets_) {
    if (socket->connecting) {
      Handshake(socket);
    } else if (socket->ripe_bytes > 0 || socket->finished) {
      Travel(*socket, [this, socket] { Arrive(socket); });
    }
  }
}

void SimNetwork::Handshake(const SocketPtr& socket) {
  if (std::exchange(socket->handshaking, true)) {
    return;
  }
  Travel(*socket, [this, socket] {
    socket->handshaking = false;
    const std::string host = HostOfAddress(socket->peer_address);
    if (socket->loop == nullptr || socket->broken || !Open(socket->host, host) ||
        !Open(host, socket->host)) {
      return;
    }
    socket->connecting = false;
    const auto listener = listeners_.find(socket->peer_address);
    if (listener == listeners_.end()) {
      socket->broken = true;
      socket->error = ECONNREFUSED;
      Notify(socket);
      return;
    }
    const SocketPtr peer =
        listener->second->Accept(socket->host + ":" + std::to_string(++last_port_));
    socket->peer = peer;
    peer->peer = socket;
    socket->loop->Submit([this, socket] { Send(socket); });
  });
}

void SimNetwork::Send(const SocketPtr& socket) {
  socket->send_due = false;
  const SocketPtr peer = socket->peer.lock();
  if (peer == nullptr || socket->broken || socket->output.empty()) {
    return;
  }
  const size_t used = socket->wire.size() + peer->received.size();
  size_t left = std::min(socket->output.size(), options_.buffer_bytes - used);
  world_->Trace(Checksum({socket->output.data(), left}));
  socket->wire.append(socket->output, 0, left);
  socket->output.erase(0, left);
  while (left > 0) {
    Random& random = world_->random();
    const size_t piece = random.Chance(options_.split_chance) ? random.Skewed(1, left) : left;
    left -= piece;
    Travel(*socket, [this, socket, piece] {
      socket->ripe_bytes = std::min(socket->ripe_bytes + piece, socket->wire.size());
      Arrive(socket);
    });
  }
  if (socket->output.empty()) {
    socket->drained = true;
    Notify(socket);
  }
}

void SimNetwork::Arrive(const SocketPtr& from) {
  const SocketPtr to = from->peer.lock();
  if (to == nullptr || to->loop == nullptr || to->broken) {
    if (to != nullptr && to->vanished && from->ripe_bytes > 0) {
      if (!Open(from->host, to->host)) {
        return;
      }
      to->finished = true;
      Travel(*to, [this, to] { Arrive(to); });
    }
    from->wire.erase(0, std::exchange(from->ripe_bytes, 0));
  }
  if (to == nullptr || !Open(from->host, to->host)) {
    return;
  }
  to->received.append(from->wire, 0, from->ripe_bytes);
  from->wire.erase(0, std::exchange(from->ripe_bytes, 0));
  if (from->finished && from->wire.empty()) {
    from->finished = false;
    to->error = ECONNRESET;
  }
  Notify(to);
}

void SimNetwork::Close(const SocketPtr& socket) {
  socket->loop = nullptr;
  socket->output.clear();
  if (socket->vanished || socket->peer.expired()) {
    return;
  }
  // The kernel answers unread input with a reset, which overtakes what it had yet to send.
  if (!socket->received.empty()) {
    socket->wire.resize(world_->random().Between(0, socket->wire.size()));
    socket->ripe_bytes = std::min(socket->ripe_bytes, socket->wire.size());
    socket->received.clear();
  }
  socket->finished = true;
  Travel(*socket, [this, socket] { Arrive(socket); });
}

void SimNetwork::Notify(const SocketPtr& socket) {
  if (socket->loop != nullptr && !std::exchange(socket->receive_due, true)) {
    socket->loop->Post([this, socket] {
      socket->receive_due = false;
      Receive(socket);
    });
  }
}

void SimNetwork::Receive(const SocketPtr& socket) {
  if (socket->listening() && std::exchange(socket->drained, false) && socket->output.empty()) {
    socket->handler->OnDrained();
  }
  if (!socket->listening() || socket->paused) {
    return;
  }
  const bool fresh = !socket->received.empty();
  socket->input += socket->received;
  socket->received.clear();
  if (const SocketPtr peer = socket->peer.lock(); fresh && peer && !peer->output.empty()) {
    peer->loop->Submit([this, peer] { Send(peer); });
  }
  if ((std::exchange(socket->offer_again, false) || fresh) && !socket->input.empty()) {
    const size_t consumed = socket->handler->OnInput(socket->input);
    SPIN_CHECK(consumed <= socket->input.size());
    socket->input.erase(0, consumed);
  }
  if (socket->error != 0 && socket->listening() && !socket->paused && !socket->offer_again) {
    socket->told = true;
    socket->handler->OnClosed(
        {Code::kUnavailable, SystemError(socket->peer_address, socket->error).message});
  }
}

}  // namespace spinnaker::sim
