#include "tools/node/control/shards.h"

#include <utility>

#include "engine/base/countdown.h"

namespace spinnaker {

Shards::Shards(const NodeEnvironment& environment, const NodeOptions& options, Control& control,
               const Mailbox& control_mailbox)
    : control_mailbox_(control_mailbox) {
  std::vector<ShardEnvironment> parts = {
      {environment.loop, environment.log_device, environment.network, environment.transport}};
  parts.insert(parts.end(), environment.more_shards.begin(), environment.more_shards.end());
  const auto tell = [&control, &control_mailbox](std::function<void(Control&)> task) {
    control_mailbox.Post([&control, task = std::move(task)] { task(control); });
  };
  for (const ShardEnvironment& part : parts) {
    const size_t index = slots_.size();
    Slot& slot = slots_.emplace_back(*part.loop);
    // Made on its own thread, so that its memory shares no cache line with another's.
    slot.mailbox.Post([=, &slot, &options, files = environment.files, count = parts.size()] {
      slot.shard = std::make_unique<Shard>(
          ShardContext{*part.loop, slot.mailbox, options, index, count, tell}, part, *files);
    });
  }
}

void Shards::RunOn(RangeId range, std::function<void(Shard&)> task) {
  if (!closed_) {
    Slot& slot = slots_[ShardOf(range, slots_.size())];
    slot.mailbox.Post([&slot, task = std::move(task)] { task(*slot.shard); });
  }
}

void Shards::RunOnAll(const std::function<void(Shard&)>& task) {
  for (uint32_t range = 1; range <= slots_.size(); ++range) {
    RunOn(RangeId{range}, task);
  }
}

void Shards::Gather(const std::function<void(Shard&, const Done&)>& task, Done all) {
  if (!closed_) {
    GatherSlots([task](Slot& slot, const Done& done) { task(*slot.shard, done); }, std::move(all));
  }
}

void Shards::Close(Task closed) {
  closed_ = true;
  GatherSlots(
      [](Slot& slot, const Done& done) {
        slot.shard.reset();
        done({});
      },
      [closed = std::move(closed)](const Status& /*cannot_fail*/) { closed(); });
}

void Shards::GatherSlots(const std::function<void(Slot&, const Done&)>& task, Done all) {
  const Done one = control_mailbox_.Forward(Countdown(slots_.size(), std::move(all)));
  for (Slot& slot : slots_) {
    slot.mailbox.Post([&slot, task, one] { task(slot, one); });
  }
}

}  // namespace spinnaker
