#include <fmt/core.h>

#include <algorithm>
#include <deque>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "engine/log/anchor_writer.h"
#include "engine/log/appender.h"
#include "engine/log/log.h"
#include "engine/log/notes.h"
#include "engine/log/record_reader.h"
#include "engine/log/recovery.h"
#include "engine/log/scrubber.h"

namespace spinnaker::wal {
namespace {

constexpr std::chrono::milliseconds kMarkDelay{100};
constexpr std::chrono::milliseconds kNoteDelay{500};
constexpr std::chrono::milliseconds kAskAgainDelay{100};

// Joins the parts of the log to the loop and to the observer.
class SharedLog final : public Log {
 public:
  SharedLog(Loop& loop, BlockDevice& device, const LogOptions& options, Recovered& recovered,
            Observer& observer)
      : loop_(loop),
        device_(device),
        observer_(observer),
        codec_(recovered.superblock),
        budget_(codec_.geometry(), options),
        max_queued_bytes_(std::max(options.batch_bytes * options.writes_in_flight, 256 * kKiB)),
        contents_(std::move(recovered.contents)),
        writer_(
            device, recovered.superblock, recovered.anchor, options,
            [this](const Status& status) { OnWritten(status); }, &loop),
        anchor_(device, recovered.superblock, recovered.anchor,
                [this](const Status& status) { OnWritten(status); }),
        space_(contents_, writer_, budget_, recovered.anchor),
        appender_(contents_, writer_, space_, budget_),
        scrubber_(
            loop, device, codec_, contents_, options.scrub_interval,
            {[this] { return std::pair(geometry().StartOf(space_.needed()), writer_.forced()); },
             [this](Position at, const Error& error) { Heal(at, error); }}),
        mark_timer_(loop),
        note_timer_(loop),
        ask_timer_(loop) {
    for (const auto& [id, range] : contents_.ranges) {
      notes_.Recall(id, range.committed, range.released);
    }
    // The scrub passes over a damaged segment, so what is left of it must not be needed for long.
    for (const auto& [generation, segment] : contents_.segments) {
      if (segment.damaged) {
        space_.Evict(generation);
      }
    }
    for (const Entry& repair : recovered.repairs) {
      GiveWithoutTicket(repair);
    }
    Wake();
  }

  LogTicket AddRange(RangeId range, Lsn flushed, const HardState& hard_state) override {
    ForgetRange(range);
    Reset(range, flushed);
    return SaveHardState(range, hard_state);
  }

  void ForgetRange(RangeId range) override {
    GiveWithoutTicket({.kind = EntryKind::kForget, .range = range});
    Wake();
  }

  LogTicket Append(RangeId range, RecordView record) override {
    largest_record_ = std::max(largest_record_, record.bytes().size());
    return Give({.range = range, .lsn = record.lsn(), .bytes = record.bytes()});
  }

  LogTicket Skip(RangeId range, Lsn first, Lsn last) override {
    return Give({.kind = EntryKind::kSkip, .range = range, .lsn = first, .last = last});
  }

  LogTicket Reset(RangeId range, Lsn flushed) override {
    return Give({.kind = EntryKind::kReset, .range = range, .lsn = flushed});
  }

  LogTicket SaveHardState(RangeId range, const HardState& hard_state) override {
    return Give({.kind = EntryKind::kHardState, .range = range, .hard_state = hard_state});
  }

  void NoteCommitted(RangeId range, Sequence committed) override {
    notes_.RaiseCommitted(range, committed);
    WriteNotesSoon();
  }

  LogTicket Force() override {
    GiveNotes();
    Wake();
    return awaiting_mark_.emplace_back(MarkRequest{appender_.GiveTicketAlone()}).ticket;
  }

  void Release(RangeId range, Sequence flushed) override {
    if (notes_.IsForgotten(range)) {
      return;
    }
    Sequence& released = contents_.ranges[range].released;
    released = std::max(released, flushed);
    notes_.RaiseReleased(range, flushed);
    WriteNotesSoon();
    space_.NotePinsChanged();
    Wake();
  }

  void Read(RangeId range, Sequence first, Sequence last, size_t max_bytes,
            std::function<void(Result<std::string>)> done) override {
    SPIN_CHECK(first != 0 && first <= last);
    // The index does not yet show a Skip() or Reset() that waits in the backlog.
    const bool cut_waits =
        appender_.backlog_bytes() > 0 && notes_.LastCut(range) > appender_.placed();
    const uint64_t id = ++reads_started_;
    reads_.try_emplace(id, device_, codec_, contents_,
                       RecordReader::Request{range, first, cut_waits ? first : last, max_bytes},
                       [this, id, done = std::move(done)](RecordReader::Outcome outcome) {
                         reads_.erase(id);
                         if (outcome.damage) {
                           Heal(outcome.damaged_at, *outcome.damage);
                         }
                         done(std::move(outcome.records));
                       });
    waiting_reads_.push_back(id);
    Wake();
  }

  [[nodiscard]] bool HasRoom() const override {
    const uint64_t backlog = appender_.backlog_bytes();
    return space_.span_bytes() + backlog <= budget_.full_bytes &&
           writer_.waiting_bytes() + backlog < max_queued_bytes_;
  }

  [[nodiscard]] Usage usage() const override {
    return {budget_.capacity_bytes,   space_.span_bytes(),
            budget_.max_record_bytes, budget_.max_uncommitted_bytes,
            writer_.forces(),         writer_.written_bytes(),
            budget_.full_bytes,       budget_.max_restated_bytes / kMaxEntryFieldBytes};
  }

  [[nodiscard]] const BatchStats& stats() const override { return writer_.stats(); }
  [[nodiscard]] std::optional<Instant> forcing_since() const override {
    return writer_.forcing_since();
  }

 private:
  struct MarkRequest {
    LogTicket ticket = 0;
    std::optional<Position> end;  // Known once the ticket is forced.
  };

  [[nodiscard]] const Geometry& geometry() const { return codec_.geometry(); }

  LogTicket Give(const Entry& entry) {
    const LogTicket ticket = appender_.Give(entry);
    notes_.Follow(entry, ticket);
    lacked_room_ = lacked_room_ || !HasRoom();
    Wake();
    return ticket;
  }

  void GiveWithoutTicket(const Entry& entry) {
    appender_.GiveWithoutTicket(entry);
    notes_.Follow(entry, appender_.given() + 1);
  }

  void WriteNotesSoon() {
    if (notes_.has_unwritten() && !note_timer_.running()) {
      note_timer_.Start(kNoteDelay, [this] {
        GiveNotes();
        Wake();
      });
    }
  }

  void GiveNotes() {
    notes_.TakeUnwritten([this](const Entry& entry) { appender_.GiveWithoutTicket(entry); });
  }

  void Wake() {
    if (!std::exchange(awake_, true)) {
      DeferTurnEnd();
    }
  }

  // Other deferred tasks may still give entries, so this steps back until they have stopped.
  void DeferTurnEnd() {
    loop_.Defer(lifetime_.Bind([this, given = appender_.given()] {
      if (given != appender_.given()) {
        DeferTurnEnd();
        return;
      }
      awake_ = false;
      EndTurn();
    }));
  }

  void OnWritten(const Status& status) {
    if (!status) {
      Stop(status.error());
    } else if (!failed_) {
      ReportForced();
      Wake();
    }
  }

  void EndTurn() {
    CheckLimits();
    if (failed_) {
      return;
    }
    space_.FreeBefore(anchor_.durable().tail);
    appender_.DrainBacklog();
    if (writer_.is_open()) {
      GiveNotes();
    }
    writer_.Submit();
    lacked_room_ = lacked_room_ || !HasRoom();
    const bool asks_more = space_.Review(appender_.backlog_bytes());
    ReportForced();
    KeepAnchor();
    StartReads();
    if (asks_more) {
      AskForSpace();
    }
    if (lacked_room_ && HasRoom()) {
      lacked_room_ = false;
      observer_.OnRoom();
    }
  }

  void CheckLimits() {
    if (appender_.overgrown()) {
      Stop({Code::kNoSpace, fmt::format("log {} has segments of {}, too small for {} ranges; raise "
                                        "--shards to share them out, or use a larger log",
                                        device_.path(), FormatSize(geometry().segment_bytes),
                                        contents_.ranges.size())});
    } else if (largest_record_ > budget_.full_bytes) {
      Stop(
          {Code::kNoSpace,
           fmt::format("log {} is too small for a record of {}; use a larger log or fewer --shards",
                       device_.path(), FormatSize(largest_record_))});
    }
  }

  void Stop(const Error& error) {
    if (!std::exchange(failed_, true)) {
      observer_.OnFailed(error);
    }
  }

  void ReportForced() {
    LogTicket through = appender_.forced();
    for (MarkRequest& request : awaiting_mark_) {
      if (!request.end && request.ticket <= through) {
        request.end = writer_.forced();
      }
    }
    while (!awaiting_mark_.empty() &&
           awaiting_mark_.front().end.value_or(UINT64_MAX) <= anchor_.durable().forced) {
      awaiting_mark_.pop_front();
    }
    if (!awaiting_mark_.empty()) {
      through = std::min(through, awaiting_mark_.front().ticket - 1);
    }
    if (through > reported_) {
      reported_ = through;
      observer_.OnForced(through);
    }
  }

  // The anchor names a new segment at once, so that its loss would show. Other marks can wait.
  void KeepAnchor() {
    const Anchor& durable = anchor_.durable();
    const Position forced = writer_.forced();
    if (space_.tail() != durable.tail || (!awaiting_mark_.empty() && awaiting_mark_.front().end) ||
        geometry().GenerationOf(forced - 1) != geometry().GenerationOf(durable.forced - 1)) {
      WriteAnchorNow();
    } else if ((forced != durable.forced || durable.owes_hard_state) && !mark_timer_.running()) {
      mark_timer_.Start(kMarkDelay, [this] { WriteAnchorNow(); });
    }
  }

  void WriteAnchorNow() {
    const bool repaired = reported_ > 0 || (writer_.idle() && appender_.backlog_bytes() == 0);
    if (!failed_) {
      anchor_.Write(space_.tail(), writer_.forced(),
                    anchor_.durable().owes_hard_state && !repaired);
    }
  }

  void StartReads() {
    for (const uint64_t id : std::exchange(waiting_reads_, {})) {
      RecordReader& reader = reads_.at(id);
      if (reader.last_batch() < writer_.forced()) {
        reader.Start(writer_.forced());
      } else {
        waiting_reads_.push_back(id);
      }
    }
  }

  void AskForSpace() {
    if (failed_ || space_.needed() > space_.asked()) {
      return;
    }
    ask_timer_.Start(kAskAgainDelay, [this] { AskForSpace(); });
    // While the backlog waits for the device, more copies of the same records would only pile up.
    if (appender_.backlog_bytes() > 0 && (anchor_.busy() || !writer_.idle())) {
      return;
    }
    for (const auto& [range, through] : space_.Pins()) {
      if (!notes_.IsForgotten(range)) {
        SPIN_RARE("log.pinned");
        observer_.OnPinned(range, through);
      }
    }
  }

  // Once a later segment has restated all and this one is not needed, a recovery steps over it.
  void Heal(Position at, const Error& error) {
    const auto segment = contents_.segments.find(geometry().GenerationOf(at));
    if (failed_ || segment == contents_.segments.end() ||
        std::exchange(segment->second.damaged, true)) {
      return;
    }
    appender_.LeaveSegment(segment->first);
    space_.Evict(segment->first);
    Wake();
    observer_.OnDamaged(error);
  }

  Loop& loop_;
  BlockDevice& device_;
  Observer& observer_;
  BatchCodec codec_;
  Budget budget_;
  size_t max_queued_bytes_;
  Contents contents_;
  BatchWriter writer_;
  AnchorWriter anchor_;
  Space space_;
  Appender appender_;
  Scrubber scrubber_;

  Notes notes_;
  std::deque<MarkRequest> awaiting_mark_;
  std::map<uint64_t, RecordReader> reads_;
  std::vector<uint64_t> waiting_reads_;
  uint64_t reads_started_ = 0;
  size_t largest_record_ = 0;
  LogTicket reported_ = 0;
  bool awake_ = false;
  bool lacked_room_ = false;
  bool failed_ = false;
  Timer mark_timer_;
  Timer note_timer_;
  Timer ask_timer_;
  Lifetime lifetime_;
};

}  // namespace
}  // namespace spinnaker::wal

namespace spinnaker {

Status CheckLogOptions(const LogOptions& options) {
  constexpr size_t kMaxBatchBytes = 64 * kMiB;
  constexpr size_t kMaxWritesInFlight = 256;
  if (options.batch_bytes < wal::kPageBytes || options.batch_bytes > kMaxBatchBytes) {
    return Fail(Code::kInvalid,
                fmt::format("a log batch cannot be {}; choose from 4KiB to {}",
                            FormatSize(options.batch_bytes), FormatSize(kMaxBatchBytes)));
  }
  if (options.writes_in_flight == 0 || options.writes_in_flight > kMaxWritesInFlight) {
    return Fail(Code::kInvalid,
                fmt::format("a log cannot have {} writes in flight; choose from 1 to {}",
                            options.writes_in_flight, kMaxWritesInFlight));
  }
  return {};
}

Result<Log::Opened> Log::Open(Loop& loop, BlockDevice& device, const LogOptions& options,
                              const std::map<RangeId, Lsn>& flushed, Observer& observer) {
  SPIN_TRY(CheckLogOptions(options));
  SPIN_ASSIGN(wal::Recovered recovered, wal::Recover(device, options, flushed));
  auto log = std::make_unique<wal::SharedLog>(loop, device, options, recovered, observer);
  return Opened{std::move(log), std::move(recovered.ranges), std::move(recovered.damage)};
}

}  // namespace spinnaker
