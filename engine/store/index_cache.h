#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <unordered_map>
#include <vector>

#include "engine/base/ids.h"
#include "engine/table/block_index.h"

namespace spinnaker {

// The decoded indexes and filters of a shard's tables, within a budget. Data blocks are left to
// the kernel's page cache.
class IndexCache {
 public:
  struct Slot {
    std::unique_ptr<const BlockIndex> index;
    bool used = false;  // Since the clock's hand last passed.
  };

  // Slot 0 is the root's, and slot n + 1 that of section n.
  using Slots = std::vector<Slot>;

  // Nothing is evicted while one of these exists, so a read may keep plain pointers.
  class Hold {
   public:
    explicit Hold(IndexCache& cache) : cache_(&cache) { ++cache.holds_; }
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold() {
      if (--cache_->holds_ == 0 && cache_->bytes_ > cache_->budget_bytes_) {
        cache_->Evict();
      }
    }

   private:
    IndexCache* cache_;
  };

  explicit IndexCache(size_t budget_bytes) : budget_bytes_(budget_bytes) {}

  Slots& SlotsOf(Uuid table);
  void Fill(Slots& slots, size_t slot, BlockIndex index);
  void Forget(Uuid table);

  [[nodiscard]] size_t bytes() const { return bytes_; }

 private:
  struct CachedTable {
    Uuid id;
    Slots slots;
  };
  struct IdHash {
    size_t operator()(Uuid id) const noexcept { return id.low; }
  };

  void Evict();
  void Empty(Slot& slot);

  size_t budget_bytes_;
  size_t bytes_ = 0;
  int holds_ = 0;
  std::list<CachedTable> tables_;  // The clock's hand is in the first, at `hand_`.
  size_t hand_ = 0;
  std::unordered_map<Uuid, std::list<CachedTable>::iterator, IdHash> by_id_;
};

}  // namespace spinnaker
