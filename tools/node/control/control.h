#pragma once

#include <functional>
#include <string>

#include "coord/coordinator.h"
#include "engine/base/result.h"

namespace spinnaker {

class Inventory;
class MapKeeper;

// A command's JSON reply. Any thread may call it, once.
using AdminReply = std::function<void(Result<std::string>)>;

// The part of a node that there is one of, on the first shard's loop. It is on no request's path.
class Control {
 public:
  virtual ~Control() = default;

  virtual void Halt(const Status& status) = 0;
  virtual void Administer(const std::string& command, const std::string& arguments,
                          const AdminReply& reply) = 0;
  virtual Znodes& znodes() = 0;  // Not for a standalone node.
  virtual MapKeeper& map_keeper() = 0;
  virtual Inventory& inventory() = 0;
};

}  // namespace spinnaker
