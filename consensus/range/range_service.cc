#include "consensus/range/range_service.h"

#include <fmt/core.h>

#include <array>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

// How long a request waits for each kind of event, and what it is told after that.
struct Patience {
  RangeEvent event;
  int silences;  // In multiples of the silence time-out.
  Outcome outcome;
  std::string_view why;
};
constexpr std::array<Patience, kRangeEvents> kPatience{{
    {RangeEvent::kBeat, 2, Outcome::kRetry, "the leader is waiting for a majority"},
    {RangeEvent::kRoom, 2, Outcome::kRetry,
     "the leader is waiting for a majority or for its disks"},
    {RangeEvent::kDisk, 10, Outcome::kRetry, "the replica is waiting for its data disk"},
    {RangeEvent::kCommit, 10, Outcome::kInDoubt, "a majority has not forced the write"},
}};

// Allows for the time that a retry has spent on its way.
constexpr std::chrono::seconds kDoubtMargin{2};

Outcome OutcomeOfResult(WriteResult result) {
  switch (result) {
    case WriteResult::kApplied:
    case WriteResult::kReplied:
    case WriteResult::kReplyDropped:
      return Outcome::kOk;
    case WriteResult::kNotInteger:
      return Outcome::kNotInteger;
    case WriteResult::kOverflow:
      return Outcome::kOverflow;
    case WriteResult::kConflict:
      break;
  }
  return Outcome::kConflict;
}

Consistency ConsistencyOf(const Request& read) {
  const auto* get = std::get_if<GetRequest>(&read);
  return get != nullptr ? get->consistency : std::get<ScanRequest>(read).consistency;
}

std::string Encoded(const Request& request) {
  std::string bytes;
  EncodeRequest(request, bytes);
  return bytes;
}

Request RequestOf(const ParkedRequest& parked) {
  Request request;
  SPIN_CHECK(DecodeRequest(parked.bytes, request).has_value());
  return request;
}

}  // namespace

void RangeService::Handle(const Request& request, const Caller& caller) {
  if (IsBarredByRestore(request, caller)) {
    return;
  }
  if (std::holds_alternative<WriteRequest>(request)) {
    HandleWrite(request, caller);
  } else {
    HandleRead(request, ConsistencyOf(request), caller);
  }
}

// Nobody may see a part of a backup, and a restore must not write over what a client was told is
// stored.
bool RangeService::IsBarredByRestore(const Request& request, const Caller& caller) const {
  const bool restoring = range_.view().routes.restoring != 0;
  const auto* write = std::get_if<WriteRequest>(&request);
  if (restoring == (write != nullptr && write->id.client.high == kRestorerMark)) [[likely]] {
    return false;
  }
  if ((write != nullptr || !ConsistencyOf(request).timeline) && !replica_.IsLeader()) {
    return false;  // It will only name the leader.
  }
  caller.Answer({.outcome = Outcome::kRefused,
                 .text = restoring ? "the restore of a backup is not complete; wait for "
                                     "`spin-admin backup restore`, or run it again"
                                   : "the restore has been finished by another run"});
  return true;
}

void RangeService::Refuse(const Caller& caller, Outcome outcome, std::string_view text) const {
  caller.Answer({.outcome = outcome, .leader = replica_.leader(), .text = text});
}

void RangeService::OnFailure(const Error& error, const Request& request, const Caller& caller,
                             bool starts_over) {
  if (error.code == Code::kCold) {
    AwaitDisk(request, caller, starts_over);
  } else {
    Refuse(caller, error.code == Code::kInvalid ? Outcome::kInvalid : Outcome::kRetry,
           error.message);
  }
}

void RangeService::Park(RangeEvent event, uint64_t number, const Caller& caller, std::string bytes,
                        bool starts_over) {
  const Instant now = range_.loop().turn_start();
  parked_.Park(event, {number, now, now + kPatience[Raw(event)].silences * range_.silence(), caller,
                       std::move(bytes), starts_over});
}

// A read has been admitted already, and the store only moves forward. A write is evaluated anew.
void RangeService::AwaitDisk(const Request& request, const Caller& caller, bool starts_over) {
  SPIN_RARE("service.cold_read");
  Park(RangeEvent::kDisk, ++fetches_, caller, Encoded(request), starts_over);
  range_.store->WhenWarm(lifetime_.Bind([this, fetch = fetches_] {
    parked_.Wake(RangeEvent::kDisk, fetch, fetch, [this](const ParkedRequest& parked) {
      const Request again = RequestOf(parked);
      if (std::holds_alternative<WriteRequest>(again)) {
        HandleWrite(again, parked.caller);
      } else {
        Read(again, parked.caller, parked.starts_over);
      }
      return true;
    });
  }));
}

void RangeService::HandleRead(const Request& request, Consistency consistency,
                              const Caller& caller) {
  const bool behind =
      consistency.timeline &&
      range_.store->applied().sequence + replica_.descriptor().version_offset < consistency.seen;
  // If even the leader is behind the client, writes that it saw were lost with memory logs.
  const bool starts_over = behind && replica_.Serving();
  if (consistency.timeline && !starts_over) {
    const bool rebuilding = (!replica_.sound() && replica_.leader() != kNoNode) ||
                            (replica_.committed().sequence == 0 &&
                             (!replica_.sound() || replica_.descriptor().generation > 0));
    if (rebuilding || behind) {
      SPIN_RARE("service.timeline_read_refused");
      Refuse(caller, Outcome::kRetry, "the replica has not caught up");
    } else {
      Read(request, caller, false);
    }
  } else if (!replica_.IsLeader()) {
    Refuse(caller, Outcome::kNotLeader);
  } else if (replica_.Serving() && replica_.HasLease(range_.loop().Now())) {
    Read(request, caller, starts_over);
  } else {
    SPIN_RARE("service.read_waited_for_quorum");
    Park(RangeEvent::kBeat, replica_.RequestBeat(), caller, Encoded(request), starts_over);
    range_.touch();
  }
}

void RangeService::Read(const Request& request, const Caller& caller, bool starts_over) {
  const auto* get = std::get_if<GetRequest>(&request);
  if (!range_.store->span().Contains(get != nullptr ? get->row
                                                    : std::get<ScanRequest>(request).from)) {
    Refuse(caller, Outcome::kWrongRange);
    return;
  }
  const Result<Reply*> reply =
      get != nullptr ? reader_->Read(*get) : reader_->Read(std::get<ScanRequest>(request));
  if (reply) {
    (*reply)->number = starts_over ? 1 : 0;
    caller.Answer(**reply);
  } else {
    OnFailure(reply.error(), request, caller, starts_over);
  }
}

void RangeService::ResumeReads() {
  parked_.Wake(RangeEvent::kBeat, 0, UINT64_MAX, [this](const ParkedRequest& read) {
    if (!replica_.BeatIsConfirmed(read.number) && !replica_.HasLease(range_.loop().Now())) {
      return false;
    }
    Read(RequestOf(read), read.caller, read.starts_over);
    return true;
  });
}

void RangeService::HandleWrite(const Request& request, const Caller& caller) {
  if (!replica_.IsLeader()) {
    Refuse(caller, Outcome::kNotLeader);
  } else if (!parked_.empty(RangeEvent::kRoom) || !TryWrite(request, caller)) {
    Park(RangeEvent::kRoom, 0, caller, Encoded(request));
  }
}

// No reply is empty, so an empty one has been dropped.
void RangeService::AnswerWrite(const Caller& caller, const RetryTable::Entry& write,
                               std::string_view reply) const {
  if (write.result == WriteResult::kReplyDropped && reply.empty()) {
    SPIN_RARE("service.retry_of_dropped_reply");
    Refuse(caller, Outcome::kForgotten,
           "the command has run once, but its reply was too large to keep for a retry");
    return;
  }
  caller.Answer({.outcome = OutcomeOfResult(write.result),
                 .sequence = write.sequence + replica_.descriptor().version_offset,
                 .number = reply.empty() ? write.number : 0,
                 .text = reply});
}

bool RangeService::AnswerFromMemory(const WriteRequest& request, const Caller& caller) {
  const RetryTable& writes = evaluator_->retries();
  const RetryTable::Recall recall = writes.Find(request.id.client, request.id.request);
  if (const RetryTable::Entry* entry = recall.entry) {
    if (entry->sequence <= replica_.committed().sequence) {
      SPIN_RARE("service.retry_of_committed_write");
      AnswerWrite(caller, *entry, recall.reply);
    } else {
      SPIN_RARE("service.retry_of_pending_write");
      Park(RangeEvent::kCommit, entry->sequence, caller, {});
    }
    return true;
  }
  if (recall.below_floor ||
      (request.doubt.count() > 0 &&
       writes.MayHaveDropped(evaluator_->range_time() - request.doubt - kDoubtMargin))) {
    Refuse(caller, Outcome::kForgotten, "the range no longer remembers whether the write applied");
    return true;
  }
  if (request.after != 0) {
    const RetryTable::Recall earlier = writes.Find(request.id.client, request.after);
    if (earlier.entry == nullptr && !earlier.below_floor) {
      Refuse(caller, Outcome::kRetry, "an earlier write to the row has not been applied yet");
      return true;
    }
  }
  return false;
}

bool RangeService::IsRefused(const WriteRequest& request, const Caller& caller) const {
  // Gateways send no command before every node has saved the version. Other clients might.
  if (request.mode == WriteMode::kCommand && range_.view().format < FormatVersion::k2) {
    Refuse(caller, Outcome::kRetry,
           fmt::format("the command '{}' needs format version 2, which is not active on {}; run "
                       "'spin-admin cluster upgrade'",
                       Printable(request.command.name.substr(0, 64)),
                       range_.view().NameOf(range_.view().self)));
    return true;
  }
  if (!replica_.CohortHasSpace() && MayPut(request)) {
    SPIN_RARE("service.disk_full");
    Refuse(caller, Outcome::kRefused,
           "a data disk of the range is nearly full; free some space, or delete rows");
    return true;
  }
  return false;
}

bool RangeService::TryWrite(const Request& request, const Caller& caller) {
  if (!replica_.Serving()) {
    return false;
  }
  if (!evaluator_) {
    evaluator_.emplace(replica_.queue(), *range_.store, retries_, ticked_at_);
  }
  const auto& write = std::get<WriteRequest>(request);
  const Descriptor& descriptor = replica_.latest_descriptor();
  // Before the table of retries: after a split, its sequences say nothing of the child's keys.
  if (!descriptor.span.Contains(write.row)) {
    Refuse(caller, Outcome::kWrongRange);
    return true;
  }
  if (AnswerFromMemory(write, caller) || IsRefused(write, caller)) {
    return true;
  }
  if (!replica_.HasRoom()) {
    SPIN_RARE("service.backpressure");
    return false;
  }

  const Lsn lsn = replica_.NextLsn();
  const auto evaluated = evaluator_->Evaluate(write, lsn.sequence, descriptor.version_offset);
  if (!evaluated) {
    OnFailure(evaluated.error(), request, caller);
    return true;
  }
  const command::Effects& effects = **evaluated;
  const std::string record = EncodeRecord(lsn, effects.write);
  if (const uint64_t limit = replica_.MaxRecordBytes(); record.size() > limit) {
    Refuse(caller, Outcome::kInvalid,
           fmt::format("the write is {}, and the log of one of its replicas takes at most {} at "
                       "once; raise --log-size",
                       FormatSize(record.size()), FormatSize(limit)));
    return true;
  }
  const std::string_view unlogged_reply =
      effects.write.result == WriteResult::kReplyDropped ? effects.reply : std::string_view();
  if (const size_t bytes = record.size() + unlogged_reply.size(); !account_.MayPropose(bytes)) {
    room_wanted_ = bytes;
    return false;
  }

  replica_.ProposeRecord(RecordView(record));
  evaluator_->OnProposed(lsn.sequence);
  Park(RangeEvent::kCommit, lsn.sequence, caller, std::string(unlogged_reply));
  CountPending();
  account_.LeaveLine();
  range_.touch();
  return true;
}

void RangeService::OnApplied(Sequence sequence, const Write& write) {
  reader_->OnApplied(write);
  parked_.Wake(RangeEvent::kCommit, sequence, sequence, [&](const ParkedRequest& parked) {
    range_.environment.totals.commit_time.AddTime(range_.loop().turn_start() - parked.since);
    AnswerWrite(parked.caller,
                {.sequence = sequence, .result = write.result, .number = write.number},
                parked.bytes.empty() ? write.reply : parked.bytes);
    return true;
  });
}

// What a follower takes in is its leader's to bound, for as long as it commits.
void RangeService::CountPending() {
  const size_t bytes = replica_.queue().pending_bytes() + parked_.bytes(RangeEvent::kCommit);
  const Sequence committed = replica_.committed().sequence;
  if (std::exchange(counted_at_commit_, committed) != committed || bytes == 0) {
    moved_at_ = ticked_at_;
  }
  if (replica_.leader() == kNoNode || ticked_at_ - moved_at_ > range_.silence()) {
    account_.SetPending({.stuck_bytes = bytes});
  } else {
    account_.SetPending({.moving_bytes = replica_.leads() ? bytes : 0});
  }
}

void RangeService::Resume() {
  CountPending();
  if (replica_.Serving()) {
    ResumeReads();
  }
  ResumeWrites();
}

void RangeService::ResumeWrites() {
  const bool due = replica_.Serving() && !parked_.empty(RangeEvent::kRoom);
  if (due && room_wanted_ > 0 && !account_.MayPropose(room_wanted_)) {
    return;
  }
  room_wanted_ = 0;
  if (due) {
    parked_.Wake(RangeEvent::kRoom, 0, 0, [this](const ParkedRequest& write) {
      return TryWrite(RequestOf(write), write.caller);
    });
  }
  if (room_wanted_ == 0) {
    account_.LeaveLine();
  }
}

void RangeService::GiveUp(RangeEvent event, Instant due, Outcome outcome, std::string_view why) {
  parked_.Expire(event, due,
                 [&](const ParkedRequest& parked) { Refuse(parked.caller, outcome, why); });
}

void RangeService::Tick(Instant now) {
  ticked_at_ = now;
  reader_->Shrink();
  if (evaluator_) {
    evaluator_->Tick(now);
  }
  for (const auto& [event, silences, outcome, why] : kPatience) {
    if (event == RangeEvent::kDisk || replica_.IsLeader()) {
      GiveUp(event, now, outcome, why);
    } else {
      GiveUp(event, Instant::max(), outcome == Outcome::kRetry ? Outcome::kNotLeader : outcome,
             why);
    }
  }
}

void RangeService::OnRoleChanged() {
  evaluator_.reset();
  if (!parked_.empty(RangeEvent::kCommit)) {
    SPIN_RARE("service.write_in_doubt");
  }
  GiveUp(RangeEvent::kCommit, Instant::max(), Outcome::kInDoubt, "the node stopped leading");
  GiveUp(RangeEvent::kBeat, Instant::max(), Outcome::kNotLeader, {});
  GiveUp(RangeEvent::kRoom, Instant::max(), Outcome::kNotLeader, {});
}

void RangeService::Close() {
  OnRoleChanged();
  lifetime_.Renew();
  GiveUp(RangeEvent::kDisk, Instant::max(), Outcome::kWrongRange, {});
}

}  // namespace spinnaker
