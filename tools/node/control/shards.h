#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "engine/io/mailbox.h"
#include "tools/node/control/control.h"
#include "tools/node/node.h"
#include "tools/node/shard/shard.h"

namespace spinnaker {

// The control's hold on the node's shards, each of which is touched only on its own loop.
class Shards {
 public:
  using Done = std::function<void(Status)>;

  Shards(const NodeEnvironment& environment, const NodeOptions& options, Control& control,
         const Mailbox& control_mailbox);

  [[nodiscard]] size_t size() const { return slots_.size(); }

  // These do nothing after Close().
  void RunOn(RangeId range, std::function<void(Shard&)> task);
  void RunOnAll(const std::function<void(Shard&)>& task);
  // Once every task has called its Done, `all` runs on the control's loop with the first error.
  void Gather(const std::function<void(Shard&, const Done&)>& task, Done all);

  // Destroys each shard on its loop.
  void Close(Task closed);

 private:
  struct Slot {
    explicit Slot(Loop& loop) : mailbox(loop) {}
    Mailbox mailbox;
    std::unique_ptr<Shard> shard;
  };

  void GatherSlots(const std::function<void(Slot&, const Done&)>& task, Done all);

  const Mailbox& control_mailbox_;
  std::deque<Slot> slots_;
  bool closed_ = false;
};

}  // namespace spinnaker
