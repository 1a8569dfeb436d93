#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/lifetime.h"
#include "engine/io/network.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker::sim {

struct SimNetworkOptions {
  Delay latency{std::chrono::microseconds(20), std::chrono::microseconds(300)};
  double split_chance = 0.2;         // That a send arrives in pieces.
  size_t buffer_bytes = 256 * kKiB;  // Sent on one stream and not yet read.
};

// TCP between named hosts. It outlives what it hands out, and a loop outlives its streams and
// listeners. Hosts need no setting up: "n1:7400" is on the host "n1".
class SimNetwork {
 public:
  explicit SimNetwork(Scheduler& world, SimNetworkOptions options = {});

  // The network as one process on `host` sees it.
  std::unique_ptr<Network> Attach(SimLoop& loop, std::string host = "127.0.0.1");

  // Bytes from `from` to `to` wait until the way is open again. Connecting needs both ways.
  void Block(const std::string& from, const std::string& to);
  void Unblock(const std::string& from, const std::string& to);
  void Heal();

  // Adds to the latency of all that `host` sends from now on.
  void Slow(const std::string& host, Delay extra) { slowness_[host] = extra; }

  // Resets the streams between two hosts, and drops what is on its way. An end that cannot be
  // reached learns of it once it can.
  void Reset(const std::string& one, const std::string& other);

  // The streams of `host` vanish without a word, and it answers nothing. Once it has power again,
  // it resets those on which something arrives.
  void PowerOff(const std::string& host);
  void PowerOn(const std::string& host);

  [[nodiscard]] size_t open_streams() const;  // Each end counts.

 private:
  struct Socket;
  class Attachment;
  class SocketStream;
  class SocketListener;
  using SocketPtr = std::shared_ptr<Socket>;

  SocketPtr NewSocket(SimLoop& loop, std::string host, std::string peer_address);
  [[nodiscard]] bool Open(const std::string& from, const std::string& to) const;
  void Travel(const Socket& from, Task arrive);
  void Handshake(const SocketPtr& socket);
  void Send(const SocketPtr& socket);
  void Arrive(const SocketPtr& from);
  void Close(const SocketPtr& socket);
  void Notify(const SocketPtr& socket);
  void Receive(const SocketPtr& socket);
  void Retransmit();

  Scheduler* world_;
  SimNetworkOptions options_;
  std::map<std::string, SocketListener*> listeners_;
  std::vector<SocketPtr> sockets_;
  std::set<std::pair<std::string, std::string>> blocked_;
  std::set<std::string> unpowered_;
  std::map<std::string, Delay> slowness_;
  uint32_t last_port_ = 30000;
  Lifetime lifetime_;
};

}  // namespace spinnaker::sim
