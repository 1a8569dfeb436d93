#include "consensus/range/write_evaluator.h"

#include <algorithm>
#include <utility>

#include "engine/base/rare_path.h"
#include "engine/command/commands.h"
#include "engine/command/row_write.h"

namespace spinnaker {

WriteEvaluator::WriteEvaluator(const CommitQueue& queue, Store& store, RetryTable retries,
                               Instant now)
    : overlay_(queue, store),
      retries_(std::move(retries)),
      range_time_at_start_(retries_.range_time()),
      start_(now),
      range_time_(range_time_at_start_) {}

Result<const command::Effects*> WriteEvaluator::Evaluate(const WriteRequest& request,
                                                         Sequence sequence,
                                                         Version version_offset) {
  overlay_.SetVersionOffset(version_offset);
  if (request.mode == WriteMode::kCommand) {
    SPIN_TRY(RunCommand(request, sequence + version_offset));
  } else {
    SPIN_TRY(command::Evaluate({request.row, request.conditions, request.changes, request.mode},
                               overlay_, effects_));
  }
  effects_.write.id = request.id;
  effects_.write.range_time = range_time_;
  return &effects_;
}

Status WriteEvaluator::RunCommand(const WriteRequest& request, Version version) {
  SPIN_ASSIGN(const command::Spec* spec, command::Resolve(request.command, /*writes=*/true));
  SPIN_TRY(command::Evaluate(*spec, request.row, request.command, version, overlay_, effects_));
  if (retries_.HasRoomForReply(effects_.reply.size())) {
    effects_.write.result = WriteResult::kReplied;
    effects_.write.reply = effects_.reply;
  } else {
    SPIN_RARE("write.reply_dropped");
    effects_.write.result = WriteResult::kReplyDropped;
  }
  return {};
}

void WriteEvaluator::OnProposed(Sequence sequence) {
  retries_.Record(sequence, effects_.write);
  overlay_.OnWrite(effects_.write.mutations);
}

void WriteEvaluator::Tick(Instant now) {
  range_time_ = range_time_at_start_ + std::chrono::floor<std::chrono::milliseconds>(now - start_);
  overlay_.Shrink();
  effects_.Shrink();
}

bool MayPut(const WriteRequest& request) {
  if (request.mode != WriteMode::kCommand) {
    return std::ranges::count(request.changes, MutationKind::kPut, &Change::kind) > 0;
  }
  const Result<const command::Spec*> spec = command::Resolve(request.command, /*writes=*/true);
  return spec && (*spec)->access == command::Access::kWrite;
}

}  // namespace spinnaker
