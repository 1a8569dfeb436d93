#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <variant>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/ids.h"

// What a replica knows in one role only.
namespace spinnaker {

// How long the replica has been running, less its own pauses. Silence is timed on this, so that a
// node that was starved of the processor does not blame its peers. Leases never are.
using Uptime = Duration;

struct Follower {
  NodeId leader = kNoNode;
  Epoch epoch{};  // The leader's.
  Uptime heard_at{};
  bool leader_gone = false;  // Known to be, so only the lease is left to wait for.
  bool quiescent = false;    // The link's heartbeats stand for the leader's.

  NodeId successor = kNoNode;  // As the leader wished when it resigned.

  Sequence matched = 0;
  uint64_t beat = 0;  // Of the latest Propose; 0 until the leader has spoken.
  Instant sent_at;
  bool gap = false;
  bool busy = false;
  Uptime busy_until{};  // Or the leader would send a record that it refuses again and again.
  bool ack_due = false;
  Sequence acked = 0;

  // The leader's lst at first contact: what a replica that may have forgotten must catch up to.
  Sequence sound_at = 0;
};

struct Candidate {
  enum class Stage : uint8_t {
    kPreVoting,  // Until a majority agrees that there is no leader.
    kOpening,    // Until the coordinator names a round.
    kPromising,  // Until the promise, and with it every earlier log write, is forced.
    kCampaigning,
    kRebasing,  // It has won alone.
  };

  struct Agreement {
    Uptime at{};
    bool sound = false;
  };

  Stage stage = Stage::kPreVoting;
  Uptime deadline{};  // For the next pre-vote, or for the round.
  std::map<NodeId, Agreement> agreements;
  NodeId preferred = kNoNode;
  bool alone = false;
  Sequence floor = 0;  // Alone, it goes on from no lower sequence than this.
};

// A leader's view of one follower.
struct FollowerProgress {
  enum class State : uint8_t {
    kProbing,  // Until an ack says where to send from.
    kStreaming,
    kShipping,
  };

  struct Sent {
    Sequence last;
    size_t bytes;
  };

  NodeId node{};
  bool member = false;  // Of the latest cohort; else a learner.
  // It has been sound, and has kept up, ever since.
  std::optional<Uptime> fit_since;

  State state = State::kProbing;
  Sequence next = 0;
  uint64_t streaming_since_beat = 0;  // A gap that is reported for an earlier beat is stale.
  std::deque<Sent> window;
  size_t window_bytes = 0;
  bool reading_log = false;
  Sequence told_committed = 0;
  bool probe_due = true;
  Uptime no_shipment_before{};
  Uptime no_log_read_before{};

  // From its latest ack.
  Uptime heard_at{};
  uint64_t beat = 0;
  Instant lease_until = Instant::min();
  Sequence committed = 0;
  Sequence forced = 0;
  bool sound = false;
  bool damaged = false;
  bool low_on_space = false;
  uint64_t max_record_bytes = UINT64_MAX;
  bool quiescent = false;
};

struct Leader {
  Sequence opening = 0;  // Of the record that opened the epoch.
  std::vector<FollowerProgress> followers;
  bool member = true;  // A learner can win an election, and then hands over.

  uint64_t beat = 0;
  bool heartbeat_due = true;
  bool commit_due = false;
  uint64_t confirmed_beat = 0;  // A majority has answered it.
  Instant lease_until = Instant::min();

  bool returns_now = false;  // The operator wants the preferred leader to lead, and without delay.
  bool in_touch = true;      // It has heard from a majority lately.
  bool superseded = false;   // A follower has promised a later epoch.
  Sequence forced_when_checked = 0;
  Uptime log_moved_at{};
  // A follower keeps up if it has forced `pace` when the next check is due.
  Sequence pace = 0;
  Uptime pace_due{};

  // Since the last tick, something has happened that keeps the range from quiescing.
  mutable bool active = true;
  Uptime active_at{};

  Uptime announce_at{};  // When it may next ask the cluster map to note a learner.

  NodeId successor = kNoNode;      // To whom it is to hand over, if to anybody in particular.
  Uptime claim_by{};               // It serves on meanwhile, but no longer than this,
  bool claimed = false;            // until the next epoch is claimed for the successor.
  std::optional<Uptime> leave_by;  // It admits no more writes.
};

using Role = std::variant<Follower, Candidate, Leader>;

}  // namespace spinnaker
