#include "consensus/paxos/commit_queue.h"

#include <algorithm>

#include "engine/base/bounds.h"
#include "engine/base/check.h"

namespace spinnaker {
namespace {

constexpr size_t kSmallestChunkBytes = 1 * kKiB;
constexpr size_t kLargestChunkBytes = 256 * kKiB;

}  // namespace

RecordView CommitQueue::At(Sequence sequence) const {
  SPIN_CHECK(sequence >= first_ && sequence - first_ < records_.size());
  return records_[sequence - first_];
}

CommitQueue::Run CommitQueue::RunFrom(Sequence first, size_t max_bytes) const {
  const auto chunk = std::ranges::lower_bound(chunks_, first, {}, &Chunk::last);
  Run run{At(first).bytes(), first};
  while (run.last < chunk->last) {
    const size_t longer = run.bytes.size() + At(run.last + 1).bytes().size();
    if (longer > max_bytes) {
      break;
    }
    run = {{run.bytes.data(), longer}, run.last + 1};
  }
  return run;
}

RecordView CommitQueue::Push(RecordView record) {
  SPIN_CHECK(record.lsn().sequence == last().sequence + 1 && record.lsn() > last());
  const size_t size = record.bytes().size();
  if (chunks_.empty() || chunks_.back().bytes.size() + size > chunks_.back().bytes.capacity()) {
    // A burst that spans chunks takes a message for each, and the next burst is like the last.
    const size_t usual = std::clamp(4 * std::max(pending_bytes_, burst_bytes_), kSmallestChunkBytes,
                                    kLargestChunkBytes);
    chunks_.emplace_back().bytes.reserve(std::max(size, usual));
    burst_bytes_ /= 2;
  }
  Chunk& chunk = chunks_.back();
  chunk.bytes.append(record.bytes());
  chunk.last = record.lsn().sequence;
  pending_bytes_ += size;
  burst_bytes_ = std::max(burst_bytes_, pending_bytes_);
  return records_.emplace_back(std::string_view(chunk.bytes).substr(chunk.bytes.size() - size));
}

RecordView CommitQueue::CommitNext() {
  const RecordView record = At(committed_.sequence + 1);
  committed_ = record.lsn();
  pending_bytes_ -= record.bytes().size();
  committed_bytes_ += record.bytes().size();
  return record;
}

void CommitQueue::TruncateFrom(Sequence first) {
  SPIN_CHECK(first > committed_.sequence);
  while (last().sequence >= first) {
    const size_t size = records_.back().bytes().size();
    records_.pop_back();
    pending_bytes_ -= size;
    Chunk& chunk = chunks_.back();
    chunk.bytes.resize(chunk.bytes.size() - size);
    --chunk.last;
    if (chunk.bytes.empty()) {
      chunks_.pop_back();
    }
  }
}

void CommitQueue::Trim(Sequence through, size_t keep_bytes) {
  for (; first_ <= through && committed_bytes_ > keep_bytes; ++first_) {
    committed_bytes_ -= records_.front().bytes().size();
    records_.pop_front();
  }
  while (!chunks_.empty() && chunks_.front().last < first_) {
    chunks_.pop_front();
  }
}

void CommitQueue::Reset(Lsn committed) {
  chunks_.clear();
  records_.clear();
  first_ = committed.sequence + 1;
  committed_ = committed;
  pending_bytes_ = 0;
  committed_bytes_ = 0;
}

}  // namespace spinnaker
