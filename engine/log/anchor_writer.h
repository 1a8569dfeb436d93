#pragma once

#include <memory>

#include "engine/base/lifetime.h"
#include "engine/log/layout.h"

namespace spinnaker::wal {

// Rewrites the two copies of the anchor in turn, so that one is whole at all times.
class AnchorWriter {
 public:
  // `progress` is called at the end of each write.
  AnchorWriter(BlockDevice& device, const Superblock& superblock, const Anchor& anchor,
               BlockDevice::Done progress)
      : device_(device),
        superblock_(superblock),
        durable_(anchor),
        progress_(std::move(progress)) {}

  // Does nothing while a write is in flight, or if there is nothing new to say.
  void Write(Generation tail, Position forced, bool owes_hard_state) {
    if (busy_ || (tail == durable_.tail && forced == durable_.forced &&
                  owes_hard_state == durable_.owes_hard_state)) {
      return;
    }
    Anchor next = durable_;
    ++next.serial;
    next.tail = tail;
    next.forced = forced;
    next.owes_hard_state = owes_hard_state;
    busy_ = true;
    device_.Write(superblock_.geometry.AnchorOffset(next.serial % 2),
                  std::make_shared<AlignedBuffer>(AnchorPage(superblock_.identity.id, next)),
                  kPageBytes, true, lifetime_.Bind([this, next](const Status& status) {
                    if (status) {
                      busy_ = false;
                      durable_ = next;
                    }
                    progress_(status);
                  }));
  }

  [[nodiscard]] const Anchor& durable() const { return durable_; }
  [[nodiscard]] bool busy() const { return busy_; }

 private:
  BlockDevice& device_;
  Superblock superblock_;
  Anchor durable_;
  BlockDevice::Done progress_;
  bool busy_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker::wal
