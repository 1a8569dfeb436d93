#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/background.h"
#include "engine/store/contents.h"
#include "engine/store/directory.h"
#include "engine/store/index_cache.h"

namespace spinnaker {

// One store's durable contents, and whether they are damaged. It changes them one manifest at a
// time, so that flushes, merges and installs need not know of each other.
class Catalog {
 public:
  struct Change {
    // Runs on a copy of the contents when its turn comes, and may refuse.
    std::function<Status(Contents&)> edit;
    // Optional. Goes on with the copy in the background, where it may block. It is urgent.
    std::function<Status(const Directory&, Contents&)> reshape;
    std::vector<TableSlice> added;  // New files, which are deleted if the change fails.
    bool replaces_all = false;      // This ends any damage.
    std::function<void(Status)> done;
  };

  // `changed` runs after each change, just before its `done`. `damaged` runs once for each spell of
  // damage, and never within a call.
  Catalog(Loop& loop, IndexCache& cache, std::shared_ptr<Directory> directory,
          Directory::Loaded loaded, Task changed, std::function<void(const Error&)> damaged);
  ~Catalog();

  [[nodiscard]] const std::shared_ptr<Directory>& directory() const { return directory_; }
  [[nodiscard]] const ContentsPtr& contents() const { return contents_; }
  [[nodiscard]] const std::optional<Error>& damage() const { return damage_; }

  // The contents are then empty and mean nothing, and only `replaces_all` can change them.
  [[nodiscard]] bool manifest_lost() const { return manifest_lost_; }

  void Commit(Change change);

  // While it is, a table in contents() may have lost its name already.
  [[nodiscard]] bool changing() const { return !changes_.empty(); }

  // Takes note of an error from reading tables. Damage to one that has since gone does not count.
  void Suspect(const Error& error);

 private:
  struct Outcome {
    Directory::Saved saved;
    std::vector<Uuid> retired;
  };

  void StartNext();
  void Save();
  void OnSaved(const Outcome& outcome);
  void Finish(const Status& status, ContentsPtr replaced = nullptr);
  void ReportDamage();

  Loop* loop_;
  IndexCache* cache_;
  std::shared_ptr<Directory> directory_;
  ContentsPtr contents_;
  std::optional<Error> damage_;
  bool manifest_lost_;
  Task changed_;
  std::function<void(const Error&)> damaged_;

  std::deque<Change> changes_;  // The first is under way.
  std::shared_ptr<Contents> next_;
  bool in_doubt_ = false;
  Retry retry_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
