#pragma once

#include <functional>
#include <utility>

#include "consensus/range/environment.h"
#include "engine/base/logging.h"
#include "tools/node/control/inventory.h"
#include "tools/node/shard/shard_context.h"

namespace spinnaker {

// Carries what a shard's ranges tell their node over to the control's loop.
class RemoteControl final : public RangeControl {
 public:
  explicit RemoteControl(const ShardContext& shard) : shard_(shard) {}

  void OnHeld(RangeId range, const KeySpan& span) override {
    shard_.tell([=](Control& control) { control.inventory().OnHeld(range, span); });
  }
  void OnSplit(RangeId range, const Descriptor& parent, const SplitOrigin& origin) override {
    shard_.tell([=](Control& control) {
      control.inventory().OnSplit(range, parent.span, parent.child, parent.Child().span, origin);
    });
  }
  void OnGone(RangeId range) const {
    shard_.tell([=](Control& control) { control.inventory().OnGone(range); });
  }
  void Halt(const Status& status) override {
    shard_.tell([=](Control& control) { control.Halt(status); });
  }

  void ChangeMap(MapKeeper::Edit edit) override {
    shard_.tell([edit = std::move(edit)](Control& control) {
      control.map_keeper().Change(edit, [](const Status& /*tried_again_later*/) {});
    });
  }
  void Publish(MapKeeper::Publication publication) override {
    shard_.tell([publication = std::move(publication)](Control& control) {
      control.map_keeper().Publish(publication, [](const Status& published) {
        if (!published && published.error().code != Code::kUnavailable) {
          Alarm("{}", published.error().message);
        }
      });
    });
  }
  void AllocateRange(Epoch epoch, NodeId leader, size_t key_bytes,
                     std::function<void(Result<RangeId>)> done) override {
    shard_.tell([=, back = shard_.mailbox.Forward(std::move(done))](Control& control) {
      control.map_keeper().AllocateRange(epoch, leader, key_bytes, back);
    });
  }

 private:
  const ShardContext& shard_;
};

}  // namespace spinnaker
