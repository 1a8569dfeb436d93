#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/check.h"
#include "engine/base/rare_path.h"

// How a leader brings its cohort to the target (rule 15). A cohort counts from the moment that its
// record is in a replica's log. It differs from the one before by one member, and is proposed only
// when that one and the epoch's opening record have committed, so any two majorities that could be
// at work overlap. Whoever leads goes on from wherever the last leader stopped.
//
// The cluster map notes a learner as joining before any record names it, and until it has the next
// generation. So a node that may be a member neither deletes its replica nor leaves the cluster.
namespace spinnaker {
namespace {

bool Lists(const std::vector<NodeId>& nodes, NodeId node) {
  return std::ranges::count(nodes, node) > 0;
}

std::vector<NodeId> With(std::vector<NodeId> nodes, NodeId node) {
  nodes.push_back(node);
  return nodes;
}

}  // namespace

void Replica::SetTarget(const std::vector<NodeId>& target, uint64_t published_generation,
                        NodeId joining) {
  published_generation_ = published_generation;
  joining_ = joining;
  if (target != target_) {
    if (auto* leader = std::get_if<Leader>(&role_); leader != nullptr && !target_.empty()) {
      leader->returns_now |= target.front() != target_.front();
      leader->active = true;
    }
    target_ = target;
    UpdateFollowers();
  }
}

void Replica::ReturnLeadership(NodeId preferred) {
  auto* leader = std::get_if<Leader>(&role_);
  if (leader != nullptr && !target_.empty() && target_.front() == preferred) {
    leader->returns_now = true;
  }
}

// Learners are fed like any follower, but count for nothing until they are members.
void Replica::UpdateFollowers() {
  auto* leader = std::get_if<Leader>(&role_);
  if (leader == nullptr) {
    return;
  }
  const std::vector<NodeId>& cohort = latest_descriptor().cohort;
  std::erase_if(leader->followers, [&](const FollowerProgress& progress) {
    const bool dismissed = !Lists(cohort, progress.node) && !Lists(target_, progress.node);
    if (dismissed) {
      host_.links.Send(progress.node, Wake{});
    }
    return dismissed;
  });
  const std::vector<NodeId>& target = target_;
  for (const std::vector<NodeId>* nodes : {&cohort, &target}) {
    for (const NodeId node : *nodes) {
      if (node != self_ && ProgressOf(node) == nullptr) {
        leader->followers.push_back({.node = node, .heard_at = uptime_});
      }
    }
  }
  for (FollowerProgress& progress : leader->followers) {
    progress.member = Lists(cohort, progress.node);
  }
  leader->member = Lists(cohort, self_);
  CountAcks(*leader);
}

bool Replica::MayDescribe() const {
  return Serving() && std::get<Leader>(role_).successor == kNoNode &&
         pending_descriptors_.empty() && !host_.state.IsSplitting() &&
         published_generation_ == descriptor_.generation && host_.election.CoordinatorIsUp();
}

std::string_view Replica::ObstacleToSplit() const {
  if (!MayDescribe()) {
    return "it is between leaders, or in the middle of another change";
  }
  if (!std::ranges::is_permutation(descriptor_.cohort, target_)) {
    return "its replicas are being moved";
  }
  // A proposal names only the latest split, for a follower that holds it but has not applied it.
  for (const FollowerProgress& progress : std::get<Leader>(role_).followers) {
    if (progress.committed < descriptor_.split.sequence) {
      return "a replica has not yet caught up with its last split";
    }
  }
  return {};
}

void Replica::ProposeDescriptor(Descriptor next) {
  SPIN_CHECK(MayDescribe());
  auto& leader = std::get<Leader>(role_);
  leader.active = true;
  leader.announce_at = {};
  next.generation = descriptor_.generation + 1;
  std::string body;
  Encoder out(body);
  next.EncodeTo(out);
  AppendRecord(RecordView(EncodeRecord(NextLsn(), RecordKind::kDescribe, body)));
  UpdateFollowers();
}

bool Replica::IsFit(NodeId node) {
  const FollowerProgress* progress = ProgressOf(node);
  return node == self_ || (progress != nullptr && progress->fit_since.has_value());
}

// Whether a majority of `cohort` is keeping up.
bool Replica::KeepsMajority(const std::vector<NodeId>& cohort) {
  const auto fit = std::ranges::count_if(cohort, [this](NodeId node) { return IsFit(node); });
  return static_cast<size_t>(fit) > cohort.size() / 2;
}

void Replica::ProposeCohort(std::vector<NodeId> cohort) {
  Descriptor next = descriptor_;
  next.cohort = std::move(cohort);
  ProposeDescriptor(std::move(next));
}

bool Replica::MayJoin(NodeId learner) {
  const std::vector<NodeId>& cohort = descriptor_.cohort;
  return Lists(target_, learner) && !Lists(cohort, learner) && IsFit(learner) &&
         cohort.size() < kMaxCohortSize && KeepsMajority(With(cohort, learner));
}

void Replica::ApproachTarget(Leader& leader) {
  const std::vector<NodeId>& cohort = descriptor_.cohort;
  if ((cohort == target_ && joining_ == kNoNode) || target_.empty() || !MayDescribe()) {
    return;
  }
  if (joining_ != kNoNode) {
    if (MayJoin(joining_)) {
      SPIN_RARE("cohort.member_added");
      ProposeCohort(With(cohort, joining_));
    } else {
      // Only a new generation shows the map that no earlier leader has added it either.
      ProposeCohort(cohort);
    }
    return;
  }
  if (cohort.size() > target_.size()) {
    RemoveMember();
    return;
  }
  for (FollowerProgress& progress : leader.followers) {
    if (progress.member) {
      continue;
    }
    if (uptime_ >= leader.announce_at && MayJoin(progress.node)) {
      leader.announce_at = uptime_ + options_.silence / 2;
      host_.election.Announce(progress.node, descriptor_.generation);
    }
    if (uptime_ - progress.heard_at >= options_.learner_timeout) {
      SPIN_RARE("cohort.learner_given_up");
      progress.heard_at = uptime_;
      host_.election.GiveUpOn(progress.node);
    }
  }
}

// The unfit go first. A leader that is to go hands over instead, and its successor removes it.
void Replica::RemoveMember() {
  for (const bool fit : {false, true}) {
    for (const NodeId node : descriptor_.cohort) {
      std::vector<NodeId> rest = descriptor_.cohort;
      std::erase(rest, node);
      if (node != self_ && !Lists(target_, node) && IsFit(node) == fit && KeepsMajority(rest)) {
        SPIN_RARE("cohort.member_removed");
        ProposeCohort(std::move(rest));
        return;
      }
    }
  }
}

// Who should lead in this replica's place, if anybody: the preferred leader, once it has been fit
// for a while, or at once any fit member if this one may not or cannot go on.
NodeId Replica::BetterLeader(const Leader& leader) const {
  const bool in_the_way = !Lists(target_, self_) && descriptor_.cohort.size() > target_.size();
  const bool must_go = !leader.member || host_.state.IsDamaged();
  const auto ready = [&](const FollowerProgress& progress, Duration settled) {
    return progress.member && progress.fit_since && uptime_ - *progress.fit_since >= settled;
  };
  for (const NodeId node : target_) {
    const auto progress = std::ranges::find(leader.followers, node, &FollowerProgress::node);
    if (progress == leader.followers.end()) {
      continue;
    }
    const bool overdue = options_.return_leadership_after > Duration::zero() &&
                         ready(*progress, options_.return_leadership_after);
    const bool returns = node == target_.front() && !progress->low_on_space &&
                         (overdue || (leader.returns_now && ready(*progress, {})));
    if (returns || ((in_the_way || must_go) && ready(*progress, {}))) {
      return node;
    }
  }
  const auto any = std::ranges::find_if(
      leader.followers, [&](const FollowerProgress& other) { return ready(other, {}); });
  return must_go && any != leader.followers.end() ? any->node : kNoNode;
}

}  // namespace spinnaker
