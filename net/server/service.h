#pragma once

#include <cstdint>
#include <memory>

#include "engine/base/format_version.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// Where replies go: usually a client's connection, which drops them once it has closed.
class ReplySink {
 public:
  virtual ~ReplySink() = default;

  // Must not call the Service before it returns. The reply's views end with the call.
  virtual void OnReply(uint64_t tag, const Reply& reply) = 0;
};

struct Caller {
  std::shared_ptr<ReplySink> sink;
  uint64_t tag = 0;

  void Answer(const Reply& reply) const { sink->OnReply(tag, reply); }
};

// What a node does for clients.
class Service {
 public:
  virtual ~Service() = default;

  // Answers exactly once, in a bounded time, at once or later and in any order, unless it is
  // destroyed first. It copies what it must keep of a request that has passed DecodeRequest().
  virtual void Handle(const Request& request, const Caller& caller) = 0;

  [[nodiscard]] virtual FormatState format() const { return {}; }
};

}  // namespace spinnaker
