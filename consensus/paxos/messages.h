#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "engine/base/clock.h"
#include "engine/base/ids.h"

// What the replicas of one range say to each other. Views point into the frame.
namespace spinnaker {

// Leader to follower (Figure 4). Without records it is a heartbeat or a commit message.
struct Propose {
  Epoch epoch{};
  uint64_t beat = 0;  // Counts the leader's rounds of sending.
  Instant sent_at;    // On the leader's clock.
  Sequence committed = 0;
  Sequence last = 0;   // The leader's lst.
  Sequence first = 0;  // Of `records`, or of the next that will be sent. 0 when that is not known.
  bool wants_ack = false;  // At once, even if the log has forced nothing new.
  // A committed record, or none. A follower that holds it matches up to it. It is the latest split
  // while `first` is 0: such a follower may have one of the child's only two copies, and must not
  // be shipped past it. A damaged leader, which cannot ship, names its cmt.
  Lsn commit_hint;
  bool quiescent = false;  // The range is idle: let the link's heartbeats stand for the leader's.
  std::string_view records;
};

// Follower to leader. With an epoch above the leader's, it is a refusal and says nothing else.
struct Ack {
  Epoch epoch{};
  uint64_t beat = 0;  // These two echo the latest Propose.
  Instant sent_at;
  Duration lease{};  // How long after that Propose the follower will not campaign.
  Sequence committed = 0;
  Sequence matched = 0;  // Its log is the leader's up to here,
  Sequence forced = 0;   // and forced up to here (rule 1).
  bool gap = false;      // It has dropped records: send again from after `matched`,
  bool busy = false;     // but not yet.
  bool sound = false;
  bool damaged = false;  // Or empty. It asks for a full shipment.
  bool low_on_space = false;
  bool quiescent = false;                  // It has agreed to, and will send a Wake when that ends.
  uint64_t max_record_bytes = UINT64_MAX;  // That its log can hold.
};

// "I have no leader. Have you?" Only a replica that has none either, and could campaign, answers.
struct PreVote {
  Epoch promised{};
  // The sender's cohort has agreed, and it is opening a round. Come and vote: this replica may have
  // missed a change of cohort, and be waiting for members that are gone.
  bool invites = false;
};

struct PreVoteGrant {
  bool sound = false;
};

// The leader has stopped serving, so the leases that it was granted are void.
struct Resign {
  Epoch epoch{};
  NodeId successor = kNoNode;  // Whom the election should favour.
  // Not 0 if it has claimed the next epoch for the successor: its lst, which that must hold to
  // lead.
  Sequence transfer_last = 0;
};

// Carries the two ends' messages while SSTables are shipped.
struct ShipmentChunk {
  enum class Kind : uint8_t { kFirst, kNext, kReply, kInstalled, kAbandoned };

  Epoch epoch{};
  uint64_t shipment = 0;
  Kind kind = Kind::kFirst;
  std::string_view contents;
};

// "Take the link's heartbeats for mine no longer." A leader answers with one of its own.
struct Wake {};

using PeerMessage = std::variant<Propose, Ack, PreVote, PreVoteGrant, Resign, ShipmentChunk, Wake>;

struct AddressedMessage {
  RangeId range{};
  PeerMessage message;
};

// A frame is what this appends to `head`, followed by the bulk that it returns uncopied.
[[nodiscard]] std::string_view EncodePeerMessage(RangeId range, const PeerMessage& message,
                                                 std::string& head);

// Nothing if the frame is malformed, or its records are not whole, consecutive and in LSN order.
[[nodiscard]] std::optional<AddressedMessage> DecodePeerMessage(std::string_view frame);

}  // namespace spinnaker
