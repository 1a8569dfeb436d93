#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/rare_path.h"

// An idle range sends nothing: its leader and each follower agree to take the heartbeats of their
// link for each other's, until one of them says otherwise or the link is lost. That serves only to
// detect failures (rule 7). It grants no lease, so the next strong read waits for a round of acks
// (rule 6).
namespace spinnaker {

bool Replica::Resting() const {
  if (const auto* leader = std::get_if<Leader>(&role_)) {
    return WantsRest(*leader) &&
           std::ranges::all_of(leader->followers, [this](const FollowerProgress& progress) {
             return progress.rests || !host_.LinkIsUp(progress.node);
           });
  }
  const auto* follower = std::get_if<Follower>(&role_);
  return follower != nullptr && follower->rests && !follower->leader_gone;
}

bool Replica::WantsRest(const Leader& leader) const {
  return !leader.stirred && options_.rest_after > Duration::zero() &&
         uptime_ - leader.stirred_at >= options_.rest_after && Serving() &&
         leader.successor == kNoNode;
}

// Whether a follower has nothing to do, and nothing to tell its leader.
bool Replica::MayRest() const {
  return committed() == last() && !awaits_force() && sound_ && !installing_ && !IsEmptyShell() &&
         !host_.IsSplitting() && !host_.IsDamaged() && !host_.IsLowOnSpace();
}

// False once the link is so quiet that the peer had better speak for itself.
bool Replica::HearsLink(NodeId peer, Uptime& heard_at) const {
  const Duration silence = host_.LinkSilence(peer);
  heard_at = std::max(heard_at, uptime_ - std::min(silence, options_.silence));
  return silence < options_.silence / 2;
}

void Replica::TickRest(Leader& leader) {
  const bool arrived = target_.empty() || std::ranges::is_permutation(descriptor_.cohort, target_);
  if (leader.stirred || committed() != last() || !arrived ||
      published_generation_ != descriptor_.generation) {
    leader.stirred = false;
    leader.stirred_at = uptime_;
  }
  for (FollowerProgress& progress : leader.followers) {
    progress.rests = progress.rests && HearsLink(progress.node, progress.heard_at);
  }
}

void Replica::TickRest(Follower& follower) {
  if (follower.rests && !(HearsLink(follower.leader, follower.heard_at) && MayRest())) {
    SPIN_RARE("follower.rest_ended");
    EndRest();
  }
}

void Replica::OnStir(NodeId from) {
  if (FollowerProgress* progress = ProgressOf(from)) {
    progress->rests = false;
    progress->probe_due = true;
  } else if (auto* follower = std::get_if<Follower>(&role_);
             follower != nullptr && follower->leader == from) {
    follower->rests = false;
  }
}

// A leader tells every follower, since an ack that agrees to rest may be on its way.
void Replica::EndRest() {
  if (const auto* leader = std::get_if<Leader>(&role_)) {
    for (const FollowerProgress& progress : leader->followers) {
      host_.Send(progress.node, Stir{});
    }
  } else if (auto* follower = std::get_if<Follower>(&role_);
             follower != nullptr && follower->rests) {
    follower->rests = false;
    host_.Send(follower->leader, Stir{});
  }
}

}  // namespace spinnaker
