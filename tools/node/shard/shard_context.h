#pragma once

#include <cstddef>
#include <functional>

#include "engine/io/loop.h"
#include "engine/io/mailbox.h"
#include "tools/node/control/control.h"
#include "tools/node/node.h"

namespace spinnaker {

// A shard's place in its node.
struct ShardContext {
  Loop& loop;
  const Mailbox& mailbox;
  const NodeOptions& options;
  size_t index = 0;
  size_t count = 1;  // Of the node's shards.
  // Runs a task on the control's loop.
  std::function<void(std::function<void(Control&)>)> tell;
};

}  // namespace spinnaker
