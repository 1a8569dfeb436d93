#include "engine/table/merge_cursor.h"

#include <algorithm>
#include <utility>

namespace spinnaker {
namespace {

bool MergesBefore(const Cursor* a, const Cursor* b) {
  const int order = a->entry().key.compare(b->entry().key);
  return order < 0 || (order == 0 && a->entry().version() > b->entry().version());
}

}  // namespace

MergeCursor::MergeCursor(std::vector<std::unique_ptr<Cursor>> inputs) : inputs_(std::move(inputs)) {
  order_.reserve(inputs_.size());
}

Status MergeCursor::Seek(std::string_view key) {
  valid_ = false;
  order_.clear();
  deleted_row_.clear();
  // Every input is tried, so that all the cold ones can be fetched together.
  Status failure;
  for (const auto& input : inputs_) {
    if (Status sought = input->Seek(key); !sought) {
      failure = std::move(sought);
    } else if (input->valid()) {
      order_.push_back(input.get());
    }
  }
  SPIN_TRY(failure);
  std::sort(order_.begin(), order_.end(), MergesBefore);
  Settle();
  return {};
}

Status MergeCursor::Next() {
  valid_ = false;
  // The first input moves last, since it owns the key that the others are compared with.
  while (order_.size() > 1 && order_[1]->entry().key == entry_.key) {
    SPIN_TRY(Advance(1));
  }
  SPIN_TRY(Advance(0));
  Settle();
  return {};
}

void MergeCursor::NoteRowTombstone(std::string_view row, Version version) {
  if (valid_ && entry_.key.starts_with(row)) {
    deleted_row_ = row;
    deleted_at_ = version;
  }
}

// Inputs are few and the largest comes up most often, so a sorted list beats a heap.
Status MergeCursor::Advance(size_t rank) {
  Cursor* const input = order_[rank];
  SPIN_TRY(input->Next());
  for (; rank + 1 < order_.size() && (!input->valid() || MergesBefore(order_[rank + 1], input));
       ++rank) {
    order_[rank] = order_[rank + 1];
  }
  order_[rank] = input;
  if (!input->valid()) {
    order_.pop_back();
  }
  return {};
}

void MergeCursor::Settle() {
  valid_ = !order_.empty();
  if (!valid_) {
    return;
  }
  entry_ = order_.front()->entry();
  if (entry_.deletes_row()) {
    NoteRowTombstone(entry_.key.substr(0, entry_.key.size() - 1), entry_.version());
  } else if (!deleted_row_.empty() && !entry_.key.starts_with(deleted_row_)) {
    deleted_row_.clear();
  }
}

}  // namespace spinnaker
