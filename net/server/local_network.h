#pragma once

#include <memory>
#include <string>
#include <utility>

#include "engine/io/loop.h"
#include "engine/io/network.h"

namespace spinnaker {

// A network on which one address is served by this very loop. A stream to it is two buffers that
// change hands at the end of a turn, with no socket and no system call.
class LocalNetwork final : public Network {
 public:
  LocalNetwork(Loop& loop, Network& outside, std::string address, Acceptor accept)
      : loop_(&loop),
        outside_(&outside),
        address_(std::move(address)),
        accept_(std::move(accept)) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    return outside_->Listen(address, std::move(accept));
  }
  std::unique_ptr<Stream> Connect(const std::string& address) override;

 private:
  Loop* loop_;
  Network* outside_;
  std::string address_;
  Acceptor accept_;
};

}  // namespace spinnaker
