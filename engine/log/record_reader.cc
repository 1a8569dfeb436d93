#include "engine/log/record_reader.h"

#include <fmt/core.h>

#include <algorithm>

namespace spinnaker::wal {

RecordReader::RecordReader(BlockDevice& device, const BatchCodec& codec, const Contents& contents,
                           const Request& request, std::function<void(Outcome)> done)
    : batches_(device, codec, contents),
      request_(request),
      done_(std::move(done)),
      next_(request.first) {
  const auto range = contents.ranges.find(request.range);
  if (range == contents.ranges.end()) {
    return;
  }
  Sequence uncovered = request.first;
  size_t bytes = 0;  // Without the first run, most of which may lie before `first`.
  for (const Run& run : range->second.index.After(request.first - 1)) {
    if (run.first > uncovered || uncovered > request.last || bytes > request.max_bytes) {
      break;
    }
    bytes += runs_.empty() ? 0 : run.bytes;
    runs_.push_back(run);
    uncovered = run.last + 1;
    last_batch_ = std::max(last_batch_, run.last_batch);
  }
}

void RecordReader::Start(Position forced) {
  if (runs_.empty()) {
    Finish(Error{Code::kNotFound, fmt::format("the log no longer holds record {} of range {}",
                                              request_.first, Raw(request_.range))});
    return;
  }
  until_ = std::min(forced, last_batch_ + 16 * kPageBytes);
  at_ = runs_.front().start;
  Continue();
}

bool RecordReader::satisfied() const {
  return next_ > request_.last || (!records_.empty() && records_.size() >= request_.max_bytes);
}

void RecordReader::Continue() {
  while (at_.batch <= runs_[run_].last_batch) {
    const auto batch = batches_.At(at_.batch);
    if (!batch && batch.error().code == Code::kCold) {
      batches_.Load(at_.batch, until_, [this] { Continue(); });
      return;
    }
    if (!batch) {
      Finish(batch.error());
      return;
    }
    Collect(*batch);
    if (next_ <= runs_[run_].last && !satisfied()) {
      at_ = {batches_.After(*batch)};
    } else if (satisfied() || ++run_ == runs_.size()) {
      Finish(std::nullopt);
      return;
    } else {
      at_ = runs_[run_].start;
    }
  }
  at_.batch = runs_[run_].last_batch;
  Finish(Error{Code::kCorrupt, fmt::format("the log is damaged: record {} of range {} is not where "
                                           "it was written",
                                           next_, Raw(request_.range))});
}

void RecordReader::Collect(const Batch& batch) {
  std::string_view rest = batch.payload.substr(std::min<size_t>(at_.offset, batch.payload.size()));
  while (next_ <= runs_[run_].last && !satisfied()) {
    auto entry = TakeEntry(rest);
    if (!entry) {
      return;
    }
    if (entry->kind > EntryKind::kFragment || entry->range != request_.range ||
        entry->lsn != Lsn{runs_[run_].epoch, next_}) {
      continue;
    }
    if (entry->kind == EntryKind::kFragment) {
      entry = joiner_.Add(*entry, {});
    }
    if (entry && !entry->bytes.empty()) {
      records_.append(entry->bytes);
      ++next_;
    }
  }
}

void RecordReader::Finish(const std::optional<Error>& failure) {
  Outcome outcome{std::move(records_)};
  if (failure && outcome.records->empty()) {
    outcome.records = Fail(*failure);
  }
  if (failure && failure->code == Code::kCorrupt) {
    outcome.damage = failure;
    outcome.damaged_at = at_.batch;
  }
  const auto done = std::move(done_);
  done(std::move(outcome));
}

}  // namespace spinnaker::wal
