#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/rare_path.h"

// An idle range sends nothing: its leader and each follower agree to take the heartbeats of their
// link for each other's, until one of them says otherwise or the link is lost. That serves only to
// detect failures (rule 7). It grants no lease, so the next strong read waits for a round of acks
// (rule 6).
namespace spinnaker {

bool Replica::Quiescent() const {
  if (const auto* leader = std::get_if<Leader>(&role_)) {
    return WantsToQuiesce(*leader) &&
           std::ranges::all_of(leader->followers, [this](const FollowerProgress& progress) {
             return progress.quiescent || !host_.links.IsUp(progress.node);
           });
  }
  const auto* follower = std::get_if<Follower>(&role_);
  return follower != nullptr && follower->quiescent && !follower->leader_gone;
}

bool Replica::WantsToQuiesce(const Leader& leader) const {
  return !leader.active && options_.quiesce_after > Duration::zero() &&
         uptime_ - leader.active_at >= options_.quiesce_after && Serving() &&
         leader.successor == kNoNode;
}

// Whether a follower has nothing to do, and nothing to tell its leader.
bool Replica::MayQuiesce() const {
  return committed() == last() && !awaits_force() && sound_ && !installing_ && !IsUninitialized() &&
         !host_.state.IsSplitting() && !host_.state.IsDamaged() && !host_.state.IsLowOnSpace();
}

// False once the link is so quiet that the peer had better speak for itself.
bool Replica::HearsLink(NodeId peer, Uptime& heard_at) const {
  const Duration silence = host_.links.Silence(peer);
  heard_at = std::max(heard_at, uptime_ - std::min(silence, options_.silence));
  return silence < options_.silence / 2;
}

void Replica::TickQuiescence(Leader& leader) {
  const bool arrived = target_.empty() || std::ranges::is_permutation(descriptor_.cohort, target_);
  if (leader.active || committed() != last() || !arrived ||
      published_generation_ != descriptor_.generation) {
    leader.active = false;
    leader.active_at = uptime_;
  }
  for (FollowerProgress& progress : leader.followers) {
    progress.quiescent = progress.quiescent && HearsLink(progress.node, progress.heard_at);
  }
}

void Replica::TickQuiescence(Follower& follower) {
  if (follower.quiescent && !(HearsLink(follower.leader, follower.heard_at) && MayQuiesce())) {
    SPIN_RARE("follower.woke");
    EndQuiescence();
  }
}

void Replica::OnWake(NodeId from) {
  if (FollowerProgress* progress = ProgressOf(from)) {
    progress->quiescent = false;
    progress->probe_due = true;
  } else if (auto* follower = std::get_if<Follower>(&role_);
             follower != nullptr && follower->leader == from) {
    follower->quiescent = false;
  }
}

// A leader tells every follower, since an ack that agrees to quiesce may be on its way.
void Replica::EndQuiescence() {
  if (const auto* leader = std::get_if<Leader>(&role_)) {
    for (const FollowerProgress& progress : leader->followers) {
      host_.links.Send(progress.node, Wake{});
    }
  } else if (auto* follower = std::get_if<Follower>(&role_);
             follower != nullptr && follower->quiescent) {
    follower->quiescent = false;
    host_.links.Send(follower->leader, Wake{});
  }
}

}  // namespace spinnaker
