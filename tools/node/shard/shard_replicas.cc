#include <utility>

#include "consensus/range/range_state.h"
#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/store/ranges_directory.h"
#include "tools/node/shard/shard.h"

namespace spinnaker {

std::string Shard::FirstState(const RangeRoute& route) const {
  return RangeState::Encode({shared_.view->routes.cluster, route.id}, DescriptorOf(route), false,
                            {});
}

void Shard::Recover(const std::vector<RangeId>& ranges, const Provenance& provenance,
                    bool survives_damage, const Done& done) {
  if (const Status opened = OpenAll(ranges, provenance, survives_damage); opened) {
    SaveHardStateOfRunning(true, done);
  } else {
    ranges_.clear();
    done(opened);
  }
}

Status Shard::OpenAll(const std::vector<RangeId>& ranges, const Provenance& provenance,
                      bool survives_damage) {
  const NodeOptions& options = context_.options;
  const RoutingTable& map = shared_.view->routes;
  StoreOptions store_options = options.store;
  store_options.memory_bytes /= context_.count;
  store_options.survive_damage = survives_damage;
  storage_ = Storage::Create(context_.loop, files_, store_options);

  std::map<RangeId, Lsn> flushed;
  for (const RangeId id : ranges) {
    if (ShardOf(id, context_.count) != context_.index) {
      continue;
    }
    const RangeRoute* listed = map.FindRange(id);
    const RangeRoute route = listed != nullptr ? *listed : RangeRoute{id};
    auto range = std::make_unique<Range>(shared_, id);
    SPIN_ASSIGN(auto store, storage_->Open(RangeDirectory(options.data_dir, id), route.span,
                                           range->store_observer(),
                                           listed != nullptr ? FirstState(route) : ""));
    if (listed == nullptr && store->flushed_state().empty()) {
      continue;  // Nothing says what it was. If the map comes to list it, it is rebuilt.
    }
    SPIN_TRY(range->TakeStore(std::move(store), route));
    flushed[id] = range->store().flushed();
    ranges_[id] = std::move(range);
  }

  LogOptions log_options = options.log;
  log_options.stream = context_.index;
  log_options.survive_damage = survives_damage;
  SPIN_ASSIGN(Log::Opened opened,
              Log::Open(context_.loop, *environment_.log_device, log_options, flushed, *this));
  if (opened.damage) {
    Alarm("{}; what lay beyond the damage is lost to this node", opened.damage->message);
  }
  log_ = std::move(opened.log);
  shared_.log = log_.get();
  shared_.ShareLog(ranges_.size());

  for (auto& [id, recovered] : opened.ranges) {
    SPIN_TRY(ranges_.at(id)->Recover(std::move(recovered), provenance, survives_damage));
  }
  return {};
}

// The log forgets any earlier replica of the range before the new directory appears.
void Shard::CreateReplica(const RangeRoute& route, bool sound) {
  SPIN_RARE("shard.replica_created");
  Info("range {}: making a replica here", Raw(route.id));
  AfterForce(log_->AddRange(route.id, {}, {.sound = sound}),
             [this, route, sound] { OpenLater(route, sound, std::nullopt); });
}

void Shard::OpenChild(RangeId id, const KeySpan& span, const SplitOrigin& origin) {
  // A restart may replay the split before this shard has said that it found the child on disk.
  if (!log_ || ranges_.contains(id) || opening_.contains(id)) {
    return;
  }
  OpenLater({id, span, {shared_.view->self}, kNoNode, {}, /*generation=*/1}, false, origin);
}

void Shard::OpenLater(const RangeRoute& route, bool sound, std::optional<SplitOrigin> origin) {
  if (stopped_) {
    return;
  }
  const RangeId id = route.id;
  Range& range = *(opening_[id] = std::make_unique<Range>(shared_, id));
  const auto opened = [=, this, &range](Result<std::unique_ptr<Store>> store) {
    const Status taken = store ? range.TakeStore(*std::move(store), route) : Fail(store.error());
    if (!taken) {
      Warn("range {}: {}", Raw(id), taken.error().message);
      opening_.erase(id);
      log_->ForgetRange(id);
      control_.OnGone(id);
      return;
    }
    const HardState hard_state = range.FirstHardState(sound, origin.has_value());
    AfterForce(log_->AddRange(id, range.store().flushed(), hard_state),
               [=, this] { Admit(id, hard_state, origin); });
  };
  storage_->OpenLater(RangeDirectory(context_.options.data_dir, id), route.span,
                      range.store_observer(), lifetime_.Bind(opened), FirstState(route));
}

void Shard::Admit(RangeId id, const HardState& hard_state, std::optional<SplitOrigin> origin) {
  const auto admitted = ranges_.insert(opening_.extract(id));
  SPIN_CHECK(admitted.inserted);
  Range& range = *admitted.position->second;
  shared_.ShareLog(ranges_.size());
  range.Start({.hard_state = hard_state}, origin);
  if (stopping_) {
    range.Retire();
  }
  range.Tick(context_.loop.Now());
}

void Shard::DropReplica(const RangeRoute& route) {
  Range* range = Find(route.id);
  // If its own log is ahead of the map, it may be a member after all.
  if (range == nullptr || stopping_ || !range->Idle() ||
      range->replica().latest_descriptor().generation > route.generation) {
    return;
  }
  SPIN_RARE("shard.replica_dropped");
  Info("range {}: deleting the replica here, since the range has moved", Raw(route.id));
  std::unique_ptr<Store> store = range->Dismantle();
  ranges_.erase(route.id);
  shared_.ShareLog(ranges_.size());
  // Its records and hard state stay in the log for as long as its directory is there.
  storage_->Destroy(std::move(store),
                    lifetime_.Bind([this, id = route.id](const Status& destroyed) {
                      if (!destroyed) {
                        control_.Halt(destroyed);
                        return;
                      }
                      log_->ForgetRange(id);
                      control_.OnGone(id);
                    }));
}

}  // namespace spinnaker
