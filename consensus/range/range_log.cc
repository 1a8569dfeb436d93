#include "consensus/range/range_log.h"

#include <algorithm>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {

void RangeLog::SaveHardStateOfRunning(bool running) {
  running_ = running;
  SaveHardState(range_.replica.promised(), range_.replica.sound());
}

HardState RangeLog::HardStateOf(Epoch promised, bool sound) const {
  return {promised, sound,
          running_ && range_.environment.options.replica.durability == Durability::kMemory};
}

// A leader's tables may run ahead of its own log, and so may a shipment that is being installed.
void RangeLog::Release() {
  const Replica& replica = range_.replica;
  const Sequence through =
      std::min({range_.store->flushed().sequence, replica.committed().sequence, replica.forced()});
  if (through > released_) {
    released_ = through;
    log().Release(range_.id, through);
  }
}

void RangeLog::OnPinned(Sequence through) {
  Release();
  const Replica& replica = range_.replica;
  if (replica.installing()) {
    return;
  }
  Store& store = *range_.store;
  if (store.flushed() < store.applied() && !std::exchange(flushing_, true)) {
    store.Flush(lifetime_.Bind([this](const Status& /*asked_for_again*/) { flushing_ = false; }));
  }
  // A range without a majority cannot commit, and must not stop the others that share the log.
  for (Sequence next = replica.committed().sequence + 1;
       next <= std::min(through, replica.forced()); ++next) {
    SPIN_RARE("range.pending_record_moved");
    log().Append(range_.id, replica.queue().At(next));
  }
}

LogHost::Ticket RangeLog::AwaitForce(Ticket ticket) {
  forcing_.List();
  return ticket;
}

LogHost::Ticket RangeLog::Append(RecordView record) {
  return AwaitForce(log().Append(range_.id, record));
}

LogHost::Ticket RangeLog::Skip(Lsn first, Lsn last) {
  Info("range {}: skipping LSNs {} to {}, which were never committed", Raw(range_.id),
       ToString(first), ToString(last));
  return AwaitForce(log().Skip(range_.id, first, last));
}

LogHost::Ticket RangeLog::Reset(Lsn flushed) {
  released_ = flushed.sequence;
  return AwaitForce(log().Reset(range_.id, flushed));
}

LogHost::Ticket RangeLog::SaveHardState(Epoch promised, bool sound) {
  return AwaitForce(log().SaveHardState(range_.id, HardStateOf(promised, sound)));
}

void RangeLog::Read(NodeId follower, Sequence first, Sequence last) {
  log().Read(range_.id, first, last, range_.environment.options.replica.proposal_bytes,
             lifetime_.Bind([this, follower, first](const Result<std::string>& run) {
               if (!run && run.error().code != Code::kNotFound) {
                 Warn("range {}: {}", Raw(range_.id), run.error().message);
               }
               range_.replica.OnLogRead(follower, first, run ? *run : std::string_view(),
                                        range_.loop().Now());
               range_.touch();
             }));
}

}  // namespace spinnaker
