#include "engine/log/run_index.h"

#include <algorithm>

namespace spinnaker::wal {
namespace {

// A read starts at the start of a run, so this bounds what it passes over.
constexpr uint32_t kRunBytes = 128 * kKiB;

bool CanExtend(const Run& run, const Run& record) {
  return run.open && run.last + 1 == record.first && run.epoch == record.epoch &&
         run.generation == record.generation &&
         (run.bytes < kRunBytes || run.last_batch == record.start.batch);
}

}  // namespace

void RunIndex::Add(const Run& record) {
  const bool newest = runs_.empty() || runs_.back().last < record.first;
  const size_t at = newest ? runs_.size() : Remove(record.first);
  if (at > 0 && CanExtend(runs_[at - 1], record)) {
    Run& run = runs_[at - 1];
    run.last = record.last;
    run.last_batch = record.last_batch;
    run.bytes += record.bytes;
  } else {
    runs_.insert(runs_.begin() + static_cast<ptrdiff_t>(at), record);
  }
}

// Gives the index at which a run for `sequence` now belongs. Some run must end at or after it.
size_t RunIndex::Remove(Sequence sequence) {
  const size_t at = runs_.size() - After(sequence - 1).size();
  const auto run = runs_.begin() + static_cast<ptrdiff_t>(at);
  if (run->first > sequence) {
    return at;
  }
  if (run->first == sequence) {
    if (run->last == sequence) {
      runs_.erase(run);
    } else {
      ++run->first;
    }
    return at;
  }
  Run rest = *run;
  rest.first = sequence + 1;
  run->last = sequence - 1;
  if (rest.last > sequence) {
    runs_.insert(run + 1, rest);
  }
  return at + 1;
}

void RunIndex::DropFrom(Sequence first) {
  std::erase_if(runs_, [&](const Run& run) { return run.first >= first; });
  for (Run& run : runs_) {
    run.last = std::min(run.last, first - 1);
    run.open = false;
  }
}

void RunIndex::DropBefore(Generation generation) {
  std::erase_if(runs_, [&](const Run& run) { return run.generation < generation; });
}

const Run* RunIndex::Find(Sequence sequence) const {
  const auto runs = After(sequence - 1);
  return runs.empty() || runs.front().first > sequence ? nullptr : &runs.front();
}

std::span<const Run> RunIndex::After(Sequence sequence) const {
  return {std::ranges::upper_bound(runs_, sequence, {}, &Run::last), runs_.end()};
}

std::optional<Generation> RunIndex::OldestAfter(Sequence sequence) const {
  const auto runs = After(sequence);
  if (runs.empty()) {
    return std::nullopt;
  }
  return std::ranges::min(runs, {}, &Run::generation).generation;
}

}  // namespace spinnaker::wal
