#include "engine/store/digest.h"

#include <utility>

#include "engine/base/checksum.h"
#include "engine/table/run_cursor.h"

namespace spinnaker {

Digester::Digester(ContentsPtr contents, std::vector<std::shared_ptr<const Memtable>> memtables,
                   KeySpan span)
    : contents_(std::move(contents)), memtables_(std::move(memtables)), span_(std::move(span)) {}

Status Digester::Start() {
  std::vector<std::unique_ptr<Cursor>> inputs;
  inputs.reserve(memtables_.size() + contents_->runs.size());
  for (const auto& memtable : memtables_) {
    inputs.push_back(memtable->NewCursor());
  }
  for (const RunPtr& run : contents_->runs) {
    inputs.push_back(
        std::make_unique<RunCursor>(run->Overlapping(span_), std::make_unique<SequentialSource>()));
  }
  cursor_ = std::make_unique<MergeCursor>(std::move(inputs));
  return cursor_->Seek(span_.from);
}

Result<bool> Digester::Step() {
  constexpr size_t kStepBytes = 16 * kMiB;
  if (!cursor_) {
    SPIN_TRY(Start());
  }
  for (size_t bytes = 0; bytes < kStepBytes;) {
    if (!cursor_->valid() || !span_.Contains(cursor_->entry().key)) {
      return true;
    }
    const Entry& entry = cursor_->entry();
    if (cursor_->live()) {
      digest_.hash = Checksum(entry.value, Checksum(entry.key, digest_.hash + entry.version()));
      ++digest_.cells;
    }
    bytes += entry.key.size() + entry.value.size();
    SPIN_TRY(cursor_->Next());
  }
  return false;
}

}  // namespace spinnaker
