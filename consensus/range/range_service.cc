#include "consensus/range/range_service.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

// In multiples of the silence time-out.
constexpr int kMaxWaitForTurn = 2;
constexpr int kMaxWaitForCommit = 10;

// Allows for the time that a retry has spent on its way.
constexpr std::chrono::seconds kDoubtMargin{2};

Outcome OutcomeOfResult(WriteResult result) {
  switch (result) {
    case WriteResult::kApplied:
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

bool Puts(const WriteRequest& request) {
  return std::ranges::count(request.changes, MutationKind::kPut, &Change::kind) > 0;
}

}  // namespace

RangeService::RangeService(const ShardContext& shard, Replica& replica, Store& store,
                           const RetryTable& retries, Task touch)
    : shard_(shard),
      replica_(replica),
      store_(store),
      retries_(retries),
      touch_(std::move(touch)),
      reader_(store, replica.descriptor().version_offset),
      ticked_at_(shard.loop.Now()) {}

void RangeService::Handle(const Request& request, const Caller& caller) {
  if (const auto* get = std::get_if<GetRequest>(&request)) {
    HandleRead(request, get->consistency, caller);
  } else if (const auto* scan = std::get_if<ScanRequest>(&request)) {
    HandleRead(request, scan->consistency, caller);
  } else if (!replica_.IsLeader()) {
    Turn(caller, Outcome::kNotLeader);
  } else if (!writes_.empty() || !TryWrite(std::get<WriteRequest>(request), caller)) {
    writes_.push_back(Keep(request, caller));
  }
}

RangeService::Waiting RangeService::Keep(const Request& request, const Caller& caller,
                                         bool starts_over) const {
  Waiting waiting{.caller = caller, .since = ticked_at_, .starts_over = starts_over};
  EncodeRequest(request, waiting.request);
  return waiting;
}

Request RangeService::Reopen(const Waiting& waiting) {
  Request request;
  SPIN_CHECK(DecodeRequest(waiting.request, request).has_value());
  return request;
}

void RangeService::Turn(const Caller& caller, Outcome outcome, std::string_view text) const {
  caller.Answer({.outcome = outcome, .leader = replica_.leader(), .text = text});
}

void RangeService::AnswerWrite(const Caller& caller, Sequence sequence, WriteResult result,
                               int64_t number) const {
  caller.Answer({.outcome = OutcomeOfResult(result),
                 .sequence = sequence + replica_.descriptor().version_offset,
                 .number = number});
}

// A read has been admitted already, and the store only moves forward. A write is evaluated anew.
void RangeService::AwaitDisk(Waiting waiting) {
  SPIN_RARE("service.cold_read");
  const auto place = cold_.insert(cold_.end(), std::move(waiting));
  store_.WhenWarm(lifetime_.Bind([this, place] {
    const Request again = Reopen(*place);
    if (std::holds_alternative<WriteRequest>(again)) {
      Handle(again, place->caller);
    } else {
      Read(again, place->caller, place->starts_over);
    }
    cold_.erase(place);
  }));
}

void RangeService::HandleRead(const Request& request, Consistency consistency,
                              const Caller& caller) {
  const bool behind =
      consistency.timeline &&
      store_.applied().sequence + replica_.descriptor().version_offset < consistency.seen;
  // If even the leader is behind the client, writes that it saw were lost with memory logs.
  const bool starts_over = behind && replica_.Serving();
  if (consistency.timeline && !starts_over) {
    const bool rebuilding = (!replica_.sound() && replica_.leader() != kNoNode) ||
                            (replica_.committed().sequence == 0 &&
                             (!replica_.sound() || replica_.descriptor().generation > 0));
    if (rebuilding || behind) {
      SPIN_RARE("service.timeline_read_refused");
      Turn(caller, Outcome::kRetry, "the replica has not caught up");
    } else {
      Read(request, caller, false);
    }
  } else if (!replica_.IsLeader()) {
    Turn(caller, Outcome::kNotLeader);
  } else if (replica_.Serving() && replica_.HasLease(shard_.loop.Now())) {
    Read(request, caller, starts_over);
  } else {
    SPIN_RARE("service.read_waited_for_quorum");
    reads_.emplace_back(Keep(request, caller, starts_over)).beat = replica_.RequestBeat();
    touch_();
  }
}

void RangeService::Read(const Request& request, const Caller& caller, bool starts_over) {
  const auto* get = std::get_if<GetRequest>(&request);
  if (!store_.span().Contains(get != nullptr ? get->row : std::get<ScanRequest>(request).from)) {
    Turn(caller, Outcome::kWrongRange);
    return;
  }
  const Result<Reply*> reply =
      get != nullptr ? reader_.Read(*get) : reader_.Read(std::get<ScanRequest>(request));
  if (reply) {
    (*reply)->number = starts_over ? 1 : 0;
    caller.Answer(**reply);
  } else if (reply.error().code == Code::kCold) {
    AwaitDisk(Keep(request, caller, starts_over));
  } else {
    const bool invalid = reply.error().code == Code::kInvalid;
    Turn(caller, invalid ? Outcome::kInvalid : Outcome::kRetry, reply.error().message);
  }
}

void RangeService::ResumeReads() {
  while (!reads_.empty() &&
         (replica_.BeatIsConfirmed(reads_.front().beat) || replica_.HasLease(shard_.loop.Now()))) {
    Read(Reopen(reads_.front()), reads_.front().caller, reads_.front().starts_over);
    reads_.pop_front();
  }
}

std::chrono::milliseconds RangeService::RangeTime() const {
  return leadership_->range_time_at_start +
         std::chrono::floor<std::chrono::milliseconds>(ticked_at_ - leadership_->start);
}

bool RangeService::AnswerFromMemory(const WriteRequest& request, const Caller& caller) {
  const RetryTable& writes = leadership_->writes;
  const RetryTable::Recall recall = writes.Find(request.id.client, request.id.request);
  if (const RetryTable::Entry* entry = recall.entry) {
    if (entry->sequence <= replica_.committed().sequence) {
      SPIN_RARE("service.retry_of_committed_write");
      AnswerWrite(caller, entry->sequence, entry->result, entry->number);
    } else {
      SPIN_RARE("service.retry_of_pending_write");
      proposed_.insert(
          std::ranges::upper_bound(proposed_, entry->sequence, {}, &Proposed::sequence),
          {entry->sequence, caller, shard_.loop.turn_start()});
    }
    return true;
  }
  if (recall.below_floor || (request.doubt.count() > 0 &&
                             writes.MayHaveDropped(RangeTime() - request.doubt - kDoubtMargin))) {
    Turn(caller, Outcome::kForgotten, "the range no longer remembers whether the write applied");
    return true;
  }
  if (request.after != 0) {
    const RetryTable::Recall earlier = writes.Find(request.id.client, request.after);
    if (earlier.entry == nullptr && !earlier.below_floor) {
      Turn(caller, Outcome::kRetry, "an earlier write to the row has not been applied yet");
      return true;
    }
  }
  return false;
}

bool RangeService::TryWrite(const WriteRequest& request, const Caller& caller) {
  if (!replica_.Serving()) {
    return false;
  }
  if (!leadership_) {
    leadership_ =
        Leadership{retries_, retries_.range_time(), ticked_at_, {replica_.queue(), store_}};
  }
  // Before the table of retries: after a split, its sequences say nothing of the child's keys.
  if (!replica_.latest_descriptor().span.Contains(request.row)) {
    Turn(caller, Outcome::kWrongRange);
    return true;
  }
  if (AnswerFromMemory(request, caller)) {
    return true;
  }
  if (!replica_.CohortHasSpace() && Puts(request)) {
    SPIN_RARE("service.disk_full");
    Turn(caller, Outcome::kRefused,
         "a data disk of the range is nearly full; free some space, or delete rows");
    return true;
  }
  if (!shard_.log->HasRoom() || !store_.HasRoom()) {
    SPIN_RARE("service.backpressure");
    return false;
  }

  if (const Status decided = leadership_->evaluator.Decide(
          request, replica_.latest_descriptor().version_offset, write_);
      !decided) {
    if (decided.error().code == Code::kCold) {
      AwaitDisk(Keep(request, caller));
    } else {
      Turn(caller, Outcome::kRetry, decided.error().message);
    }
    return true;
  }
  write_.id = request.id;
  write_.range_time = RangeTime();
  const Lsn lsn = replica_.NextLsn();
  const std::string record = EncodeRecord(lsn, write_);
  if (const uint64_t limit = replica_.MaxRecordBytes(); record.size() > limit) {
    Turn(caller, Outcome::kInvalid,
         fmt::format("the write is {}, and the log of one of its replicas takes at most {} at "
                     "once; raise --log-size",
                     FormatSize(record.size()), FormatSize(limit)));
    return true;
  }
  if (!account_.MayPropose(record.size())) {
    room_wanted_ = record.size();
    return false;
  }

  replica_.ProposeRecord(RecordView(record));
  CountPending();
  account_.LeaveLine();
  leadership_->writes.Record(lsn.sequence, write_);
  proposed_.push_back({lsn.sequence, caller, shard_.loop.turn_start()});
  touch_();
  return true;
}

void RangeService::OnApplied(Sequence sequence, const Write& write) {
  for (; !proposed_.empty() && proposed_.front().sequence == sequence; proposed_.pop_front()) {
    shard_.totals.commit_time.AddTime(shard_.loop.turn_start() - proposed_.front().since);
    AnswerWrite(proposed_.front().caller, sequence, write.result, write.number);
  }
}

// What a follower takes in is its leader's to bound, for as long as it commits.
void RangeService::CountPending() {
  const size_t bytes = replica_.queue().pending_bytes();
  const Sequence committed = replica_.committed().sequence;
  if (std::exchange(counted_at_commit_, committed) != committed || bytes == 0) {
    moved_at_ = ticked_at_;
  }
  if (replica_.leader() == kNoNode || ticked_at_ - moved_at_ > shard_.options.replica.silence) {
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
  const bool due = replica_.Serving() && !writes_.empty();
  if (due && room_wanted_ > 0 && !account_.MayPropose(room_wanted_)) {
    return;
  }
  room_wanted_ = 0;
  while (due && !writes_.empty() &&
         TryWrite(std::get<WriteRequest>(Reopen(writes_.front())), writes_.front().caller)) {
    writes_.pop_front();
  }
  if (room_wanted_ == 0) {
    account_.LeaveLine();
  }
}

void RangeService::Tick(Instant now) {
  ticked_at_ = now;
  reader_.Shrink();
  const bool is_leader = replica_.IsLeader();
  const auto expire = [&](auto& queue, int patience, Outcome outcome, std::string_view why) {
    const Instant oldest = now - patience * shard_.options.replica.silence;
    for (; !queue.empty() && (!is_leader || queue.front().since < oldest); queue.pop_front()) {
      Turn(queue.front().caller, outcome, why);
    }
  };
  const Outcome later = is_leader ? Outcome::kRetry : Outcome::kNotLeader;
  expire(reads_, kMaxWaitForTurn, later, "the leader is waiting for a majority");
  expire(writes_, kMaxWaitForTurn, later, "the leader is waiting for a majority or for its disks");
  expire(proposed_, kMaxWaitForCommit, Outcome::kInDoubt, "a majority has not forced the write");
}

void RangeService::Close() {
  OnRoleChanged();
  lifetime_.Renew();
  for (const Waiting& waiting : std::exchange(cold_, {})) {
    Turn(waiting.caller, Outcome::kWrongRange);
  }
}

void RangeService::OnRoleChanged() {
  leadership_.reset();
  for (const Proposed& write : std::exchange(proposed_, {})) {
    SPIN_RARE("service.write_in_doubt");
    Turn(write.caller, Outcome::kInDoubt, "the node stopped leading");
  }
  for (std::deque<Waiting>* queue : {&reads_, &writes_}) {
    for (const Waiting& waiting : std::exchange(*queue, {})) {
      Turn(waiting.caller, Outcome::kNotLeader);
    }
  }
}

}  // namespace spinnaker
