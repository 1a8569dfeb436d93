#include "coord/map_keeper.h"

#include <algorithm>
#include <iterator>
#include <memory>
#include <utility>

#include "coord/balance.h"
#include "coord/map_edits.h"
#include "coord/znodes.h"
#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

// ZooKeeper takes a request of 1 MiB. Splits stop early enough to leave room for moves.
constexpr size_t kMaxMapBytesForSplit = 768 * kKiB;
constexpr size_t kMaxMapBytesAfterSplits = 960 * kKiB;

// A split that has committed must be published, and every range may be making one at this moment.
bool HasRoomForSplit(const RoutingTable& map, size_t key_bytes) {
  constexpr size_t kRouteBytes = 64;
  const size_t bytes = EncodeClusterMap(map).size();
  return bytes <= kMaxMapBytesForSplit &&
         bytes + map.ranges.size() * (2 * key_bytes + kRouteBytes) <= kMaxMapBytesAfterSplits;
}

}  // namespace

void MapKeeper::Change(Edit edit, Done done) {
  waiting_.push_back({std::move(edit), std::move(done)});
  if (!std::exchange(busy_, true)) {
    Read();
  }
}

void MapKeeper::Read() {
  if (znodes_ == nullptr) {
    Write(RoutingTable(host_.map()), 0);
    return;
  }
  znodes_->Get(kClusterPath, false, lifetime_.Bind([this](const Result<Znode>& znode) {
    const Result<RoutingTable> map = DecodeClusterMap(znode ? znode->data : "");
    if (map && map->cluster == host_.map().cluster) {
      Write(*map, znode->version);
      return;
    }
    std::ranges::move(std::exchange(waiting_, {}), std::back_inserter(writing_));
    Finish(Fail(Code::kUnavailable, "the node cannot read the cluster map from ZooKeeper"));
  }));
}

void MapKeeper::Write(const RoutingTable& stored, int32_t version) {
  std::ranges::move(std::exchange(waiting_, {}), std::back_inserter(writing_));
  RoutingTable map = host_.Decorate(stored);
  map.KeepUpgradeOf(host_.map());
  for (Request& request : writing_) {
    request.status = request.edit(map);
  }
  map = map.Bare();
  if (map == stored) {
    Finish({});
    return;
  }
  ++map.version;
  if (znodes_ == nullptr) {
    host_.SaveOwnMap(std::move(map), lifetime_.Bind([this] { Finish({}); }));
    return;
  }
  znodes_->Set(kClusterPath, EncodeClusterMap(map), version,
               lifetime_.Bind([this](const Status& set) {
                 if (!set && set.error().code == Code::kConflict) {
                   Read();
                 } else {
                   Finish(set);
                 }
               }));
}

void MapKeeper::Finish(const Status& written) {
  for (const Request& request : std::exchange(writing_, {})) {
    request.done(written ? request.status : written);
  }
  busy_ = !waiting_.empty();
  if (busy_) {
    Read();
  }
}

void MapKeeper::AllocateRange(Epoch epoch, NodeId leader, size_t key_bytes,
                              const std::function<void(Result<RangeId>)>& done) {
  if (!HasRoomForSplit(host_.map(), key_bytes)) {
    done(Fail(Code::kInvalid,
              "the cluster map has no room for another split at a key of that length"));
    return;
  }
  const auto id = std::make_shared<RangeId>();
  const auto report = [id, done](const Status& status) { done(status.map([&] { return *id; })); };
  Change(
      [id](RoutingTable& map) {
        *id = AllocateRangeId(map);
        return Status();
      },
      [this, id, report, epoch, leader](const Status& allocated) {
        if (!allocated || znodes_ == nullptr) {
          report(allocated);
        } else {
          const Round claim{host_.map().cluster, epoch, /*closed=*/true, leader};
          znodes_->Create(RangePath(*id), claim.Encode(), false, report);
        }
      });
}

void MapKeeper::Publish(Publication publication, Done done) {
  Change(
      [this, news = std::move(publication)](RoutingTable& map) -> Status {
        const size_t before = map.ranges.size();
        SPIN_TRY(PublishRange(map, news.range, news.child));
        if (news.spread_child && map.ranges.size() > before) {
          SpreadRange(map, news.child.id, host_.live_nodes());
        }
        return {};
      },
      std::move(done));
}

void MapKeeper::ReportFormat(NodeId self, FormatVersion saved) {
  if (!busy_) {
    Change([=](RoutingTable& map) { return ConfirmUpgrade(map, self, saved); },
           [](const Status& /*tried_again_later*/) {});
  }
}

void MapKeeper::Tidy(NodeId departed) {
  const auto tidy = [this, departed](RoutingTable& map) {
    std::set<NodeId> live = host_.live_nodes();
    live.erase(departed);
    TidyMap(map, live);
    return Status();
  };
  if (busy_ || !MayNeedTidying(host_.Decorate({.nodes = host_.map().nodes}).nodes)) {
    return;
  }
  RoutingTable map = host_.Decorate(host_.map());
  if (tidy(map) && map.Bare() != host_.map()) {
    Change(tidy, [](const Status& /*tried_again_later*/) {});
  }
}

}  // namespace spinnaker
