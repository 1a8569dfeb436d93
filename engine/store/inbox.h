#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "engine/base/lifetime.h"
#include "engine/store/catalog.h"
#include "engine/store/ship_protocol.h"
#include "engine/store/staging.h"
#include "engine/store/write_buffer.h"

namespace spinnaker {

// What one store has received and not installed. It outlasts each attempt at a shipment, and keeps
// the disk work of one attempt from running into that of the next.
class Inbox {
 public:
  Inbox(Loop& loop, Catalog& catalog, WriteBuffer& buffer);

  // Runs `work` in the background after all earlier work, and then `done` on the loop.
  void Enqueue(std::function<Status(Staging&)> work, Store::Done done);

  // The store's tables, for a shipment to reuse. None while it is damaged, since a bad block may
  // lie beneath a good page in the cache.
  [[nodiscard]] ContentsPtr IntactContents() const {
    return catalog_->damage() ? std::make_shared<const Contents>() : catalog_->contents();
  }

  // Names the offer whose tables have all arrived; null for none.
  void SetReady(std::shared_ptr<const Offer> offer) { ready_ = std::move(offer); }

  void Install(Store::Done done);

 private:
  struct Job {
    std::function<Status(Staging&)> work;
    Store::Done done;
  };

  void StartJob();
  void ClearWhenIdle();
  [[nodiscard]] Status CheckInstallable(const Offer* offer) const;
  void Adopt(const std::shared_ptr<const Offer>& offer, Store::Done done);
  void Commit(const std::shared_ptr<const Offer>& offer, std::vector<RunPtr> runs,
              Store::Done done);

  Loop* loop_;
  Catalog* catalog_;
  WriteBuffer* buffer_;
  std::shared_ptr<Staging> staging_;
  std::deque<Job> jobs_;  // The first is running.
  std::shared_ptr<const Offer> ready_;
  Timer idle_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
