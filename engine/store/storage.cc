#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "engine/base/rare_path.h"
#include "engine/store/background.h"
#include "engine/store/range_store.h"
#include "engine/store/ranges_directory.h"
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
                                      Store::Observer& observer,
                                      std::string initial_state) override {
    const std::shared_ptr<Directory> directory = NewDirectory(path);
    return Assemble(directory, directory->Load(span, std::move(initial_state)), observer);
  }

  void OpenLater(const std::string& path, const KeySpan& span, Store::Observer& observer,
                 std::function<void(Result<std::unique_ptr<Store>>)> done,
                 std::string initial_state) override {
    const std::shared_ptr<Directory> directory = NewDirectory(path);
    InBackground(
        shard_.loop, Lane::kQuick, lifetime_,
        [directory, span, state = std::move(initial_state)] {
          return directory->Load(span, state);
        },
        [this, directory, &observer, done = std::move(done)](Result<Directory::Loaded> loaded) {
          done(Assemble(directory, std::move(loaded), observer));
        });
  }

  void Destroy(std::unique_ptr<Store> store, Store::Done done) override {
    const std::weak_ptr<Directory> directory = static_cast<RangeStore&>(*store).directory();
    const std::string path = directory.lock()->path();
    store.reset();
    DestroyWhenIdle(directory, path, done);
  }

 private:
  std::shared_ptr<Directory> NewDirectory(const std::string& path) {
    return std::make_shared<Directory>(*files_, path,
                                       Uuid{shard_.loop.Random(), shard_.loop.Random()});
  }

  Result<std::unique_ptr<Store>> Assemble(const std::shared_ptr<Directory>& directory,
                                          Result<Directory::Loaded> loaded,
                                          Store::Observer& observer) {
    SPIN_TRY(loaded);
    if (loaded->damage) {
      SPIN_RARE("store.opened_damaged");
      if (!shard_.options.survive_damage) {
        Discard(shard_.loop, std::move(loaded->contents));
        return Fail(*loaded->damage);
      }
    }
    shard_.space.Watch(ParentDirectory(directory->path()), loaded->space);
    return std::make_unique<RangeStore>(shard_, stores_, directory, *std::move(loaded), observer);
  }

  void DestroyWhenIdle(const std::weak_ptr<Directory>& directory, const std::string& path,
                       const Store::Done& done) {
    if (directory.expired()) {
      InBackground(
          shard_.loop, Lane::kBulk, lifetime_,
          [files = files_, path] { return DestroyRangeDirectory(*files, path); }, done);
    } else {
      shard_.loop.After(std::chrono::milliseconds(5),
                        lifetime_.Bind([=, this] { DestroyWhenIdle(directory, path, done); }));
    }
  }

  FileSystem* files_;
  ShardResources shard_;
  std::vector<RangeStore*> stores_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Storage> Storage::Create(Loop& loop, FileSystem& files,
                                         const StoreOptions& options) {
  return std::make_unique<ShardStorage>(loop, files, options);
}

}  // namespace spinnaker
