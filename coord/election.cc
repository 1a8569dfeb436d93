#include "coord/election.h"

#include <algorithm>
#include <charconv>
#include <memory>
#include <tuple>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

void IgnoreAnswer(const Status& /*answer*/) {}

Epoch RoundOfCandidate(const std::string& name) {
  uint64_t round = 0;
  std::from_chars(name.data(), name.data() + name.size(), round);
  return Epoch{round};
}

}  // namespace

NodeId ElectionWinner(const Ballot& ballot, const std::map<NodeId, Candidacy>& candidates) {
  std::vector<NodeId> order = ballot.cohort;
  size_t present = 0;
  size_t sound = 0;
  Lsn committed;
  for (const auto& [node, candidacy] : candidates) {
    committed = std::max(committed, candidacy.committed);
    if (std::ranges::count(ballot.cohort, node) == 0) {
      order.push_back(node);  // A learner has no vote, but others may need its log.
    } else {
      ++present;
      sound += candidacy.sound ? 1 : 0;
    }
  }
  const bool all_forgot = sound == 0 && present == ballot.cohort.size();
  if (sound <= ballot.cohort.size() / 2 && !all_forgot) {
    return kNoNode;
  }

  // A replica that has forgotten may hold a higher LSN that was once overwritten. So it must also
  // be sure to hold all that any other has applied.
  const auto eligible = [&](const Candidacy& candidacy) {
    return all_forgot ? candidacy.committed == committed ||
                            (candidacy.last.epoch == committed.epoch && candidacy.last >= committed)
                      : candidacy.sound;
  };
  const auto rank = [&](NodeId node) {
    return std::tuple(candidates.at(node).last, !candidates.at(node).reluctant,
                      node == ballot.preferred);
  };
  NodeId winner = kNoNode;
  for (const NodeId node : order) {
    if (candidates.contains(node) && eligible(candidates.at(node)) &&
        (winner == kNoNode || rank(node) > rank(winner))) {
      winner = node;
    }
  }
  return winner;
}

Election::Election(Znodes& coordinator, Seat seat, Observer& observer)
    : coordinator_(coordinator), seat_(seat), path_(RangePath(seat_.range)), observer_(observer) {}

std::optional<Round> Election::Parse(const Result<Znode>& znode) const {
  if (!znode) {
    return std::nullopt;
  }
  const Result<Round> round = Round::Decode(znode->data);
  if (!round) {
    Alarm("range {} cannot elect a leader: {}", Raw(seat_.range), round.error().message);
    return std::nullopt;
  }
  return round->cluster == seat_.cluster ? std::optional(*round) : std::nullopt;
}

void Election::ReadHighestRound() {
  coordinator_.Get(path_, false, lifetime_.Bind([this](const Result<Znode>& znode) {
    if (const std::optional<Round> round = Parse(znode)) {
      observer_.OnHighestRound(round->epoch);
    }
  }));
}

void Election::Open(Epoch known, Epoch spent) {
  Withdraw();
  coordinator_.Get(path_, false, step_.Bind([this, known, spent](const Result<Znode>& znode) {
    const std::optional<Round> round = Parse(znode);
    if (!round) {
      return;
    }
    if (round->closed && round->epoch > known) {
      observer_.OnRoundClosed(round->epoch, round->leader);
      return;
    }
    if (!round->closed && round->epoch > spent) {
      observer_.OnRoundOpen(round->epoch);
      return;
    }
    const Round next{seat_.cluster, Next(std::max(round->epoch, spent)), /*closed=*/false};
    coordinator_.Set(path_, next.Encode(), znode->version,
                     step_.Bind([this, known, spent, epoch = next.epoch](const Status& set) {
                       if (set) {
                         observer_.OnRoundOpen(epoch);
                       } else if (set.error().code == Code::kConflict) {
                         Open(known, spent);
                       }
                     }));
  }));
}

void Election::Campaign(Ballot ballot) {
  Withdraw();
  ballot_ = std::move(ballot);
  candidates_.clear();
  coordinator_.Create(
      path_ + "/" + CandidateName(ballot_->round, seat_.self), ballot_->candidacy.Encode(),
      /*ephemeral=*/true, step_.Bind([this](const Status& /*perhaps_made*/) { OnChanged(); }));
}

void Election::ClaimForTransfer(Epoch own, NodeId transferee) {
  coordinator_.Get(path_, false,
                   lifetime_.Bind([this, own, transferee](const Result<Znode>& znode) {
                     const std::optional<Round> round = Parse(znode);
                     if (!round || round->epoch != own || round->leader != seat_.self) {
                       return;
                     }
                     const Round claim{seat_.cluster, Next(own), /*closed=*/true, transferee};
                     coordinator_.Set(path_, claim.Encode(), znode->version,
                                      lifetime_.Bind([this, own](const Status& set) {
                                        if (set) {
                                          observer_.OnTransferClaimed(own);
                                        }
                                      }));
                   }));
}

void Election::Withdraw() {
  step_.Renew();
  if (ballot_) {
    coordinator_.Delete(path_ + "/" + CandidateName(ballot_->round, seat_.self), IgnoreAnswer);
    ballot_.reset();
  }
}

void Election::OnChanged() {
  if (!ballot_) {
    return;
  }
  step_.Renew();
  coordinator_.Get(path_, true, step_.Bind([this](const Result<Znode>& znode) {
    if (const std::optional<Round> round = Parse(znode)) {
      Review(*round, znode->version);
    }
  }));
}

void Election::Review(const Round& round, int32_t version) {
  if (round.epoch < ballot_->round) {
    return;
  }
  if (round.epoch == ballot_->round && round.leader == seat_.self && round.token == seat_.token) {
    SPIN_RARE("election.claim_found_by_reading");
    observer_.OnWon(round.epoch);
  } else if (round.closed) {
    observer_.OnRoundClosed(round.epoch, round.leader);
  } else if (round.epoch > ballot_->round) {
    SPIN_RARE("election.round_overtaken");
    observer_.OnRoundOpen(round.epoch);
  } else {
    coordinator_.List(path_, true,
                      step_.Bind([this, version](const Result<std::vector<std::string>>& names) {
                        if (names) {
                          ReadCandidates(*names, version);
                        }
                      }));
  }
}

void Election::ReadCandidates(const std::vector<std::string>& names, int32_t version) {
  // Line 1 of Figure 7. A candidacy counts only in its own round, so this is mere tidiness.
  for (const std::string& name : names) {
    if (RoundOfCandidate(name) < ballot_->round) {
      coordinator_.Delete(path_ + "/" + name, IgnoreAnswer);
    }
  }
  if (std::ranges::count(names, CandidateName(ballot_->round, seat_.self)) > 0) {
    candidates_[seat_.self] = ballot_->candidacy;
  }
  const auto unread = std::make_shared<size_t>(0);
  for (const NodeId node : ballot_->cohort) {
    const std::string name = CandidateName(ballot_->round, node);
    if (candidates_.contains(node) || std::ranges::count(names, name) == 0) {
      continue;
    }
    ++*unread;
    coordinator_.Get(path_ + "/" + name, false,
                     step_.Bind([this, node, unread, version](const Result<Znode>& znode) {
                       if (const auto candidacy = Candidacy::Decode(znode ? znode->data : "")) {
                         candidates_[node] = *candidacy;
                       }
                       if (--*unread == 0) {
                         Decide(version);
                       }
                     }));
  }
  if (*unread == 0) {
    Decide(version);
  }
}

void Election::Decide(int32_t version) {
  // If the preferred never turns up, the round times out, and the next has none.
  const bool awaits_preferred = std::ranges::count(ballot_->cohort, ballot_->preferred) > 0 &&
                                !candidates_.contains(ballot_->preferred);
  if (!ballot_->alone && (awaits_preferred || !ballot_->may_win ||
                          ElectionWinner(*ballot_, candidates_) != seat_.self)) {
    return;
  }
  // Two nodes may each be the best of a different majority. The version lets only one claim.
  const Round claim{seat_.cluster, ballot_->round, /*closed=*/true, seat_.self, seat_.token};
  coordinator_.Set(path_, claim.Encode(), version,
                   step_.Bind([this, epoch = claim.epoch](const Status& set) {
                     if (set) {
                       observer_.OnWon(epoch);
                     } else {
                       OnChanged();
                     }
                   }));
}

}  // namespace spinnaker
