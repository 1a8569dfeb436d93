#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/io/socket_address.h"

namespace spinnaker {

// Turns "HOST:PORT" into addresses without blocking the loop. Requests for one name share a
// look-up, so that redialling cannot fill the background threads while a name server hangs.
class Resolver {
 public:
  using Addresses = Result<std::vector<SocketAddress>>;
  using Answer = std::function<void(const Addresses&)>;

  explicit Resolver(Loop& loop) : loop_(&loop) {}

  // `answer` runs later, unless the resolver is destroyed first.
  void Resolve(const std::string& address, Answer answer);

 private:
  void Finish(const std::string& address, const Addresses& addresses);

  Loop* loop_;
  std::multimap<std::string, Answer> waiting_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
