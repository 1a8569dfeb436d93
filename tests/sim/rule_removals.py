"""How to take each safety rule out of the source, one part at a time."""

from typing import NamedTuple


class Removal(NamedTuple):
    name: str  # The rule's number, and a letter if it has several parts.
    what: str
    path: str
    old: str  # Occurs once in the file, however it is spaced.
    new: str
    unit_tests: str = "tests/consensus/paxos/paxos_test"  # Asked if the simulator finds nothing.


CANDIDATE = "consensus/paxos/candidate.cc"
FOLLOWER = "consensus/paxos/follower.cc"
LEADER = "consensus/paxos/leader.cc"
REPLICA = "consensus/paxos/replica.cc"
SCANNER = "engine/log/scanner.cc"
STATE_MACHINE = "consensus/range/state_machine.cc"
RANGE_TESTS = "tests/consensus/range/range_test"
LOG_TESTS = "tests/engine/log/log_test"

REMOVALS = [
    Removal("1a", "a follower acks before it has forced", FOLLOWER,
            "std::min(follower.matched, Durable())", "follower.matched"),
    Removal("1b", "the leader counts itself before it has forced", LEADER,
            "ReachedByMajority(leader, Durable(),", "ReachedByMajority(leader, last().sequence,"),
    Removal("1c", "the late force of a truncated write counts", FOLLOWER,
            "unforced_.back().sequence >= first", "false"),
    Removal("2", "a commit waits for the leader's own force", LEADER,
            "agreed < leader.opening ||", "agreed < leader.opening || agreed > Durable() ||"),
    Removal("3a", "a promise does not refuse the old leader", FOLLOWER,
            "if (propose.epoch < promised_) {",
            "if (propose.epoch < last().epoch || (leads() && propose.epoch < promised_)) {"),
    Removal("3b", "a restart forgets the promise", REPLICA,
            "promised_ = std::max(state.promised, last().epoch);", "promised_ = last().epoch;"),
    Removal("3c", "a round is claimed without its version", "coord/election.cc",
            "claim.Encode(), version,", "claim.Encode(), -1,", "tests/coord/election_test"),
    Removal("3d", "the highest lst need not win", "coord/election.cc",
            "std::tuple(candidates.at(node).last,", "std::tuple(0,", "tests/coord/election_test"),
    Removal("4a", "old writes commit before the opening record", LEADER,
            "agreed < leader.opening ||", ""),
    Removal("4b", "a leader serves before its opening record commits", LEADER,
            "&& committed().sequence >= leader->opening", ""),
    Removal("5a", "a follower drops all of (cmt, lst] up front", FOLLOWER,
            "follower.sound_at = propose.last;",
            "follower.sound_at = propose.last;"
            "if (!installing_ && last().sequence > known_committed_) {"
            "  TruncateFrom(known_committed_ + 1);"
            "}"),
    Removal("5b", "recovery ignores the skipped-LSN list", "engine/log/replay.cc",
            "tail.records.erase(tail.records.lower_bound(entry.lsn.sequence), tail.records.end());",
            "", LOG_TESTS),
    Removal("6a", "strong reads need no lease", LEADER, "&& now < leader.lease_until", ""),
    Removal("6b", "quorum reads wait for no round", LEADER, ".confirmed_beat >= beat;",
            ".beat >= beat;"),
    Removal("6c", "a follower campaigns while its lease runs", FOLLOWER,
            "now < granted_until_ || retired_", "retired_"),
    Removal("6d", "a restart forgets the lease", REPLICA, "? now : now + options_.lease;",
            "? now : now;"),
    Removal("6e", "a lease is timed from the ack", LEADER, "ack.sent_at + ack.lease",
            "ticked_at_ + ack.lease"),
    Removal("6f", "a lease has no margin for drift", LEADER, "(100 - 2 * kMaxDriftPercent)", "100"),
    Removal("7a", "followers do not notice a silent leader", FOLLOWER,
            "uptime_ - follower.heard_at >= options_.silence", "false"),
    Removal("7b", "one follower opens a round by itself", CANDIDATE,
            "return alike >=", "return sound_ || alike >="),
    Removal("7c", "a leader without a majority does not resign", LEADER,
            "leader.in_touch = uptime_ -", "leader.in_touch = true || uptime_ -"),
    Removal("7d", "a leader with a stalled log does not resign", LEADER,
            "uptime_ - leader.log_moved_at >= options_.log_stall", "false"),
    Removal("8a", "a replica that has forgotten votes", "consensus/paxos/soundness.cc",
            "if (node.first_life ||", "if (true ||"),
    Removal("8b", "it votes again before it has caught up", FOLLOWER,
            "if (durable >= follower.sound_at) {", "{"),
    Removal("8c", "it does not take the highest round as promised", REPLICA,
            "Promise(std::max(round, promised_));", "(void)round; Promise(promised_);"),
    Removal("9", "writes are evaluated without the overlay", "consensus/range/overlay.cc",
            "writes.push_back(indexed_);", ""),
    Removal("10a", "a retry is not looked up", "consensus/range/range_service.cc",
            "if (const RetryTable::Entry* entry = recall.entry) {",
            "if (const RetryTable::Entry* entry = nullptr) {"),
    Removal("10b", "retries are not flushed and shipped", STATE_MACHINE,
            "descriptor, false, retries_);", "descriptor, false, {});"),
    Removal("10c", "a retry whose reply was dropped runs again", "consensus/range/range_service.cc",
            "entry = recall.entry) {",
            "entry = recall.entry; entry && entry->result != WriteResult::kReplyDropped) {",
            RANGE_TESTS),
    Removal("11", "a shipment ignores dropped tombstones", "engine/store/table_set.cc",
            "since < contents.dropped", "false", "tests/engine/store/store_test"),
    Removal("12a", "a client forgets what it has seen", "net/client/session_retries.cc",
            "if (reply.sequence > range.seen) {", "if (false) {"),
    Removal("12b", "a follower applies what is not committed", FOLLOWER,
            "LearnCommitted(std::min(propose.committed, follower.matched));",
            "LearnCommitted(follower.matched);"),
    Removal("13a", "damage is taken for a torn tail", SCANNER,
            "if (!IsMarkedForced() && !IsUnreadable()) {", "if (true) {", LOG_TESTS),
    Removal("13b", "a torn tail is taken for damage", SCANNER,
            "return mark_ > at_;", "return remains_.has_value();", LOG_TESTS),
    Removal("13c", "recycled batches are replayed", SCANNER,
            "if (!batch || batch->header.position != position) {", "if (!batch) {", LOG_TESTS),
    Removal("13d", "a failed write does not stop the node", "engine/log/batch_writer.cc",
            "bool BatchWriter::Survives(const Status& status) {",
            "bool BatchWriter::Survives(const Status& status) { return true;", LOG_TESTS),
    Removal("14", "the log's owner is not checked", "tools/node/control/identity.cc",
            "SPIN_TRY(CheckLog(identity, log, environment.log_device->path(), options));", ""),
    Removal("15a", "a cohort changes all at once", "consensus/paxos/cohort_change.cc",
            "if (cohort.size() > target_.size()) {",
            "if (!std::ranges::is_permutation(cohort, target_)) {"
            "  return ProposeCohort(target_);"
            "}"
            "if (cohort.size() > target_.size()) {"),
    Removal("15b", "a learner counts before it is a member", "consensus/paxos/cohort_change.cc",
            "progress.member = Lists(cohort, progress.node);", "progress.member = true;"),
    Removal("17a", "a follower acks what it cannot apply", FOLLOWER,
            "if (!host_.state.CanApply(*record)) {", "if (false) {", RANGE_TESTS),
    Removal("17b", "a leader logs a command before the upgrade", "consensus/range/range_service.cc",
            "&& range_.view().format < FormatVersion::k2", "&& false", RANGE_TESTS),
    Removal("17c", "an upgrade waits for no member", "coord/map_edits.cc",
            "if (old.empty() && down.empty()) {", "if (true) {", "tests/coord/bootstrap_test"),
]
