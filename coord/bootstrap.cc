#include "coord/bootstrap.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <deque>
#include <memory>
#include <utility>

#include "coord/znodes.h"

namespace spinnaker {
namespace {

// Kept alive by the answer that it waits for.
class ClusterWriter : public std::enable_shared_from_this<ClusterWriter> {
 public:
  // `floors` is empty for a new cluster.
  ClusterWriter(Coordinator& coordinator, RoutingTable map, std::map<RangeId, Epoch> floors,
                Coordinator::Answer<RoutingTable> done)
      : coordinator_(&coordinator),
        map_(std::move(map)),
        floors_(std::move(floors)),
        done_(std::move(done)) {}

  void Start() { coordinator_->Get(kClusterPath, false, Then(&ClusterWriter::OnFirstLook)); }

 private:
  struct Entry {
    std::string path;
    std::string data;
    Epoch floor{};  // Of a restored round.
  };

  template <typename T>
  Coordinator::Answer<T> Then(Status (ClusterWriter::*step)(const Result<T>&)) {
    return [self = shared_from_this(), step](const Result<T>& answer) {
      if (const Status status = (*self.*step)(answer); !status) {
        self->done_(Fail(status.error()));
      }
    };
  }

  template <typename T>
  static bool FailedWith(const Result<T>& answer, Code code) {
    return !answer && answer.error().code == code;
  }

  [[nodiscard]] bool restoring() const { return !floors_.empty(); }

  [[nodiscard]] Error Occupied(const RoutingTable& other, std::string_view what,
                               std::string_view remedy) const {
    std::vector<std::string_view> names;
    names.reserve(other.nodes.size());
    for (const NodeRoute& node : other.nodes) {
      names.emplace_back(node.name);
    }
    return {Code::kExists,
            fmt::format("ZooKeeper at {} already holds {} {} (members {}; {} ranges); {}choose "
                        "another root, as in --zookeeper HOST:PORT/other",
                        coordinator_->address(), what, ToString(other.cluster),
                        fmt::join(names, ","), other.ranges.size(), remedy)};
  }

  Status OnFirstLook(const Result<Znode>& cluster) {
    if (!FailedWith(cluster, Code::kNotFound)) {
      return OnCluster(cluster);
    }
    // Version 0 marks the plan of a restore, which a new cluster must not finish: it would put the
    // old cluster id on rounds that start again from 0.
    RoutingTable plan = map_;
    plan.version = restoring() ? 0 : plan.version;
    coordinator_->Create(kRangesPath, EncodeClusterMap(plan), false,
                         Then(&ClusterWriter::OnPlanCreated));
    return {};
  }

  Status OnPlanCreated(const Status& created) {
    if (!FailedWith(created, Code::kExists)) {
      SPIN_TRY(created);
    }
    coordinator_->Get(kRangesPath, false, Then(&ClusterWriter::OnPlan));
    return {};
  }

  Status OnPlan(const Result<Znode>& znode) {
    SPIN_TRY(znode);
    SPIN_ASSIGN(const RoutingTable plan, DecodeClusterMap(znode->data));
    const bool same_shape = plan.nodes == map_.nodes && plan.ranges == map_.ranges;
    if (restoring() ? plan.cluster != map_.cluster : !same_shape || plan.version == 0) {
      return Fail(Occupied(plan, "part of cluster", "repeat the command that began it, or "));
    }
    map_.cluster = plan.cluster;
    ListEntries();
    return WriteNext();
  }

  void ListEntries() {
    entries_ = {{kNodesPath}, {kLivePath}};
    std::map<RangeId, Epoch> rounds = floors_;
    for (const RangeRoute& range : map_.ranges) {
      rounds.emplace(range.id, Epoch{});
    }
    for (const auto& [range, epoch] : rounds) {
      entries_.push_back({RangePath(range), Round{map_.cluster, epoch}.Encode(), epoch});
    }
    if (restoring()) {
      // So that a wiped node is not taken for one that has never run (rule 8).
      for (const NodeRoute& node : map_.nodes) {
        entries_.push_back({NodePath(node.id), Registration{map_.cluster}.Encode()});
      }
    }
    entries_.push_back({kClusterPath, EncodeClusterMap(map_)});
  }

  Status WriteNext() {
    if (entries_.empty()) {
      coordinator_->Get(kClusterPath, false, Then(&ClusterWriter::OnCluster));
    } else {
      coordinator_->Create(entries_.front().path, entries_.front().data, false,
                           Then(&ClusterWriter::OnWritten));
    }
    return {};
  }

  Status OnWritten(const Status& written) {
    const bool there = FailedWith(written, Code::kExists) || FailedWith(written, Code::kConflict);
    if (there && entries_.front().floor != Epoch{}) {
      coordinator_->Get(entries_.front().path, false, Then(&ClusterWriter::OnOldRound));
      return {};
    }
    if (!there) {
      SPIN_TRY(written);
    }
    entries_.pop_front();
    return WriteNext();
  }

  // A round only ever moves up.
  Status OnOldRound(const Result<Znode>& znode) {
    SPIN_TRY(znode);
    SPIN_ASSIGN(const Round round, Round::Decode(znode->data));
    const Entry& entry = entries_.front();
    if (round.epoch >= entry.floor) {
      return OnWritten({});
    }
    coordinator_->Set(entry.path, entry.data, znode->version, Then(&ClusterWriter::OnWritten));
    return {};
  }

  Status OnCluster(const Result<Znode>& znode) {
    SPIN_TRY(znode);
    SPIN_ASSIGN(RoutingTable found, DecodeClusterMap(znode->data));
    if (found.cluster != map_.cluster) {
      return Fail(Occupied(found, "cluster", "for a second one, "));
    }
    done_(std::move(found));
    return {};
  }

  Coordinator* coordinator_;
  RoutingTable map_;
  std::map<RangeId, Epoch> floors_;
  Coordinator::Answer<RoutingTable> done_;
  std::deque<Entry> entries_;
};

}  // namespace

void Bootstrap(Coordinator& coordinator, RoutingTable map, Coordinator::Answer<RoutingTable> done) {
  std::make_shared<ClusterWriter>(coordinator, std::move(map), std::map<RangeId, Epoch>(),
                                  std::move(done))
      ->Start();
}

void RestoreMetadata(Coordinator& coordinator, RoutingTable map, std::map<RangeId, Epoch> reported,
                     Coordinator::Answer<RoutingTable> done) {
  map = map.Bare();
  map.version += kRestoredEpochGap;  // Clients never go back to a lower one.
  // A split may have committed without reaching the map. Its child needs a round too.
  Epoch highest{};
  for (const RangeRoute& range : map.ranges) {
    highest = std::max(highest, reported[range.id]);
  }
  for (uint32_t id = 1; id <= Raw(map.last_range); ++id) {
    reported.emplace(RangeId{id}, highest);
  }
  for (auto& [range, epoch] : reported) {
    epoch = Epoch{Raw(epoch) + kRestoredEpochGap};
  }
  std::make_shared<ClusterWriter>(coordinator, std::move(map), std::move(reported), std::move(done))
      ->Start();
}

}  // namespace spinnaker
