#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "engine/base/rare_path.h"
#include "engine/store/range_store.h"
#include "engine/store/store.h"

namespace spinnaker {
namespace {

class ShardStorage final : public Storage {
 public:
  ShardStorage(Loop& loop, FileSystem& files, const StoreOptions& options)
      : files_(&files), shard_(loop, files, options, [this] {
          std::ranges::for_each(stores_, &RangeStore::ReclaimSpace);
        }) {}

  Result<std::unique_ptr<Store>> Open(const std::string& path, const KeySpan& span,
                                      Store::Observer& observer) override {
    auto directory = std::make_shared<Directory>(*files_, path,
                                                 Uuid{shard_.loop.Random(), shard_.loop.Random()});
    SPIN_ASSIGN(Directory::Loaded loaded, directory->Load());
    if (loaded.damage) {
      SPIN_RARE("store.opened_damaged");
      if (!shard_.options.survive_damage) {
        return Fail(*loaded.damage);
      }
    }
    shard_.space.Watch(path);
    return std::make_unique<RangeStore>(shard_, stores_, std::move(directory), std::move(loaded),
                                        span, observer);
  }

 private:
  FileSystem* files_;
  ShardResources shard_;
  std::vector<RangeStore*> stores_;
};

}  // namespace

std::unique_ptr<Storage> Storage::Create(Loop& loop, FileSystem& files,
                                         const StoreOptions& options) {
  return std::make_unique<ShardStorage>(loop, files, options);
}

}  // namespace spinnaker
