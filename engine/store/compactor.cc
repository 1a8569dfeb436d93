#include "engine/store/compactor.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "engine/base/logging.h"

namespace spinnaker {
namespace {

constexpr uint64_t kMergeLead = 4;  // About the write amplification.
constexpr size_t kRunsThatHurryMerges = 12;

// A merge's runs stay side by side, since all new runs go to the front.
RunWindow WindowOf(const Contents& contents, const std::vector<uint64_t>& run_ids) {
  const auto belongs = [&run_ids](const RunPtr& run) {
    return std::ranges::find(run_ids, run->id()) != run_ids.end();
  };
  return {static_cast<size_t>(std::ranges::find_if(contents.runs, belongs) - contents.runs.begin()),
          static_cast<size_t>(std::ranges::count_if(contents.runs, belongs))};
}

}  // namespace

Compactor::Compactor(ShardResources& shard, Catalog& catalog)
    : shard_(&shard), catalog_(&catalog), retry_(shard.loop) {}

Compactor::~Compactor() {
  shard_->merge_slots.Withdraw(*this);
  if (stepping_) {
    shard_->merge_slots.Release();
  }
}

void Compactor::MergeAll(Store::Done done) {
  waiters_.push_back(std::move(done));
  Poke();
}

void Compactor::Poke() {
  if (queued_ || stepping_ || retry_.waiting()) {
    return;
  }
  if (!merges_.empty() || !waiters_.empty() || (!catalog_->damage() && Choose())) {
    queued_ = true;
    shard_->merge_slots.Request(*this, !merges_.empty());
  }
}

std::optional<RunWindow> Compactor::Choose() const {
  const Contents& contents = *catalog_->contents();
  size_t idle = contents.runs.size();
  for (const Merge& merge : merges_) {
    idle = std::min(idle, WindowOf(contents, merge.run_ids).first);
  }
  return ChooseMerge(contents.runs, idle, shard_->options, shard_->space.low());
}

uint64_t Compactor::DebtBytes() const {
  const std::vector<RunPtr>& runs = catalog_->contents()->runs;
  const RunWindow due = merges_.empty() ? Choose().value_or(RunWindow()) : RunWindow();
  uint64_t bytes = 0;
  for (size_t i = 0; i < runs.size(); ++i) {
    const auto reads_it = [id = runs[i]->id()](const Merge& merge) {
      return id != merge.run_ids.back() && std::ranges::count(merge.run_ids, id) > 0;
    };
    if ((i >= due.first && i < due.first + due.count) || std::ranges::any_of(merges_, reads_it)) {
      bytes += runs[i]->file_bytes();
    }
  }
  return bytes;
}

void Compactor::Plan() {
  const Contents& contents = *catalog_->contents();
  if (!waiters_.empty() || catalog_->damage() ||
      (!merges_.empty() && merges_.front().upheavals != contents.upheavals)) {
    GiveUpMerges();
  }
  if (catalog_->damage()) {
    // The tables of a damaged store stay as they are, for whoever has to rescue them.
    Tell(waiters_, Fail(*catalog_->damage()));
  } else if (contents.runs.empty()) {
    Tell(waiters_, {});
  } else if (!waiters_.empty()) {
    Begin({0, contents.runs.size()}, std::exchange(waiters_, {}));
  } else if (const std::optional<RunWindow> window = Choose()) {
    Begin(*window, {});
  }
}

void Compactor::Begin(RunWindow window, std::vector<Store::Done> waiters) {
  const Contents& contents = *catalog_->contents();
  Merge merge{.upheavals = contents.upheavals, .waiters = std::move(waiters)};
  for (const RunPtr& run : std::span(contents.runs).subspan(window.first, window.count)) {
    merge.run_ids.push_back(run->id());
  }
  merge.run_ids.push_back(catalog_->directory()->NewNumber());
  merges_.push_front(std::move(merge));
}

void Compactor::GiveUpMerges() {
  for (Merge& merge : std::exchange(merges_, {})) {
    std::ranges::move(merge.waiters, std::back_inserter(waiters_));
  }
}

bool Compactor::OnSlot() {
  queued_ = false;
  Plan();
  stepping_ = !merges_.empty();
  if (!stepping_) {
    return false;
  }
  const std::vector<uint64_t>& run_ids = merges_.front().run_ids;
  MergeStep step{.directory = catalog_->directory(),
                 .contents = catalog_->contents(),
                 .window = WindowOf(*catalog_->contents(), run_ids),
                 .output_id = run_ids.back(),
                 .sizes = TableSizes::Of(*shard_),
                 .pace = std::make_shared<Pace>(shard_->loop, shard_->intake, kMergeLead)};
  if (!merges_.front().waiters.empty() || shard_->space.low() ||
      step.contents->runs.size() >= kRunsThatHurryMerges) {
    step.pace->Hurry();
  }
  InBackground(
      shard_->loop, Lane::kBulk, lifetime_, [step = std::move(step)] { return step.Perform(); },
      [this](Result<MergeStep::Outcome> outcome) {
        if (outcome) {
          CommitStep(*std::move(outcome));
        } else {
          EndStep(Fail(outcome.error()), false);
        }
      });
  return true;
}

void Compactor::CommitStep(MergeStep::Outcome outcome) {
  for (const TableSlice& slice : outcome.written) {
    written_bytes_ += slice.table->file_bytes();
  }
  const Merge& merge = merges_.front();
  catalog_->Commit({
      .edit = [runs = std::move(outcome.runs), dropped = outcome.dropped, run_ids = merge.run_ids,
               upheavals = merge.upheavals](Contents& contents) -> Status {
        // The step chose which tombstones to drop without seeing the shipped tables, or has
        // brought back tables that the split gave away.
        if (contents.upheavals != upheavals) {
          return Fail(Code::kConflict, "a shipment or a split has overtaken the merge");
        }
        const RunWindow window = WindowOf(contents, run_ids);
        const auto first = contents.runs.begin() + static_cast<ptrdiff_t>(window.first);
        contents.runs.insert(
            contents.runs.erase(first, first + static_cast<ptrdiff_t>(window.count)), runs.begin(),
            runs.end());
        contents.dropped = std::max(contents.dropped, dropped);
        return {};
      },
      .added = std::move(outcome.written),
      .done = lifetime_.Bind(
          [this, finished = outcome.finished](const Status& status) { EndStep(status, finished); }),
  });
}

void Compactor::EndStep(const Status& status, bool finished) {
  stepping_ = false;
  shard_->space.OnWritten(status);
  if (status) {
    retry_.Succeeded();
    if (finished) {
      ++finished_merges_;
      Tell(merges_.front().waiters, {});
    } else {
      merges_.push_back(std::move(merges_.front()));
    }
    merges_.pop_front();
  } else {
    GiveUpMerges();
    catalog_->Suspect(status.error());
    if (status.error().code != Code::kConflict && !catalog_->damage()) {
      if (!retry_.failing()) {
        Warn("a compaction failed, and will be tried again: {}", status.error().message);
      }
      retry_.Schedule([this] { Poke(); });
      Tell(waiters_, status);
    }
  }
  Poke();
  shard_->merge_slots.Release();
}

void Compactor::Tell(std::vector<Store::Done>& waiters, const Status& status) {
  for (Store::Done& done : std::exchange(waiters, {})) {
    shard_->loop.Defer(lifetime_.Bind([done = std::move(done), status] { done(status); }));
  }
}

}  // namespace spinnaker
