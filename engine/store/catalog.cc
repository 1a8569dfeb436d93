#include "engine/store/catalog.h"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

// A split may give away a table in the very change that adds it.
std::vector<TableSlice> SlicesGone(const Contents& before, std::vector<TableSlice> added,
                                   const Contents& after) {
  std::set<uint64_t> kept;
  for (const TableSlice* slice : after.Slices()) {
    kept.insert(slice->file_number);
  }
  std::vector<TableSlice> gone = std::move(added);
  for (const TableSlice* slice : before.Slices()) {
    gone.push_back(*slice);
  }
  std::erase_if(gone,
                [&kept](const TableSlice& slice) { return kept.contains(slice.file_number); });
  return gone;
}

}  // namespace

Catalog::Catalog(Loop& loop, IndexCache& cache, std::shared_ptr<Directory> directory,
                 Directory::Loaded loaded, Task changed, std::function<void(const Error&)> damaged)
    : loop_(&loop),
      cache_(&cache),
      directory_(std::move(directory)),
      contents_(std::make_shared<Contents>(std::move(loaded.contents))),
      damage_(std::move(loaded.damage)),
      manifest_lost_(loaded.manifest_lost),
      changed_(std::move(changed)),
      damaged_(std::move(damaged)),
      retry_(loop) {
  if (damage_) {
    ReportDamage();
  } else if (directory_->has_strays()) {
    // Not before the owner has kept the store. If its log shows the manifest to be an old one,
    // these are the only copy of what came after.
    loop.Defer(lifetime_.Bind([this] {
      loop_->Offload(Lane::kFlush, [directory = directory_] { directory->RemoveStrays(); }, [] {});
    }));
  }
}

Catalog::~Catalog() {
  directory_->Close();
  for (const TableSlice* slice : contents_->Slices()) {
    cache_->Forget(slice->table->info().id);
  }
  Discard(*loop_, std::tuple(std::move(contents_), std::move(next_)));
}

void Catalog::Commit(Change change) {
  changes_.push_back(std::move(change));
  if (changes_.size() == 1) {
    loop_->Defer(lifetime_.Bind([this] { StartNext(); }));
  }
}

void Catalog::StartNext() {
  if (manifest_lost_ && !changes_.front().replaces_all) {
    return Finish(Fail(*damage_));
  }
  auto next = std::make_shared<Contents>(*contents_);
  if (const Status edited = changes_.front().edit(*next); !edited) {
    return Finish(edited);
  }
  next_ = std::move(next);
  Save();
}

void Catalog::Save() {
  const Change& change = changes_.front();
  auto work = [directory = directory_, before = contents_, after = next_, lost = manifest_lost_,
               again = in_doubt_, replaces_all = change.replaces_all, reshape = change.reshape,
               added = change.added] {
    if (reshape && !again) {
      if (Status reshaped = reshape(*directory, *after); !reshaped) {
        return Outcome{{std::move(reshaped)}};
      }
    }
    if (lost && !again) {
      directory->SetManifestAside();
    }
    Outcome outcome{directory->SaveManifest(*after)};
    if (outcome.saved.status) {
      // Readers keep their maps, which outlive the names.
      const std::vector<TableSlice> gone = SlicesGone(*before, added, *after);
      directory->Retire(gone);
      for (const TableSlice& slice : gone) {
        outcome.retired.push_back(slice.table->info().id);
      }
      if (replaces_all) {
        directory->RemoveStrays();
      }
    }
    return outcome;
  };
  InBackground(*loop_, change.reshape ? Lane::kQuick : Lane::kFlush, lifetime_, std::move(work),
               [this](const Outcome& outcome) { OnSaved(outcome); });
}

void Catalog::OnSaved(const Outcome& outcome) {
  const Status& status = outcome.saved.status;
  if (!status && (in_doubt_ || outcome.saved.in_doubt)) {
    // A restart may find this manifest, so its tables must stay, and the only way is forward.
    if (!std::exchange(in_doubt_, true)) {
      Warn("{}; trying again", status.error().message);
    }
    return retry_.Schedule([this] { Save(); });
  }
  in_doubt_ = false;
  retry_.Succeeded();
  ContentsPtr replaced;
  if (status) {
    replaced = std::exchange(contents_, std::move(next_));
    for (const Uuid id : outcome.retired) {
      cache_->Forget(id);
    }
    if (changes_.front().replaces_all) {
      damage_.reset();
      manifest_lost_ = false;
    }
    changed_();
  }
  Finish(status, std::move(replaced));
}

void Catalog::Finish(const Status& status, ContentsPtr replaced) {
  Change change = std::move(changes_.front());
  changes_.pop_front();
  loop_->Offload(
      Lane::kQuick,
      [directory = directory_, failed = !status, added = std::move(change.added),
       garbage = std::tuple(std::move(replaced), std::move(next_), std::move(change.edit))] {
        static_cast<void>(garbage);
        if (failed && directory->CheckOpen()) {
          directory->Retire(added);
        }
      },
      [] {});
  if (!changes_.empty()) {
    loop_->Defer(lifetime_.Bind([this] { StartNext(); }));
  }
  change.done(status);
}

void Catalog::Suspect(const Error& error) {
  if (error.code != Code::kCorrupt || damage_) {
    return;
  }
  if (std::ranges::any_of(contents_->Slices(),
                          [](const TableSlice* slice) { return slice->table->damaged(); })) {
    SPIN_RARE("store.damage_found");
    damage_ = error;
    ReportDamage();
  }
}

void Catalog::ReportDamage() {
  loop_->Defer(lifetime_.Bind([this] {
    if (damage_) {
      damaged_(Error(*damage_));
    }
  }));
}

}  // namespace spinnaker
