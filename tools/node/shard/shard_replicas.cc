#include <algorithm>
#include <utility>

#include "consensus/range/range_state.h"
#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/node/control/identity.h"
#include "tools/node/control/inventory.h"
#include "tools/node/shard/shard.h"

namespace spinnaker {
namespace {

// More in flight only lengthens a takeover.
constexpr uint64_t kMaxPendingBytes = 16 * kMiB;

}  // namespace

std::string Shard::FirstState(const RangeRoute& route) const {
  return RangeState::Encode({context_.view->routes.cluster, route.id}, DescriptorOf(route), false,
                            {});
}

void Shard::Recover(const std::vector<RangeId>& ranges, const Provenance& provenance,
                    const Done& done) {
  if (const Status opened = OpenAll(ranges, provenance); opened) {
    SaveHardStateOfRunning(true, done);
  } else {
    ranges_.clear();
    done(opened);
  }
}

Status Shard::OpenAll(const std::vector<RangeId>& ranges, const Provenance& provenance) {
  const NodeOptions& options = context_.options;
  const RoutingTable& map = context_.view->routes;
  StoreOptions store_options = options.store;
  store_options.memory_bytes /= context_.count;
  store_options.survive_damage = provenance.has_peers || options.salvage;
  storage_ = Storage::Create(context_.loop, files_, store_options);

  std::map<RangeId, Lsn> flushed;
  for (const RangeId id : ranges) {
    if (ShardOf(id, context_.count) != context_.index) {
      continue;
    }
    const RangeRoute* listed = map.FindRange(id);
    const RangeRoute route = listed != nullptr ? *listed : RangeRoute{id};
    auto range = std::make_unique<Range>(context_, id);
    SPIN_ASSIGN(auto store, storage_->Open(RangeDirectory(options.data_dir, id), route.span, *range,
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
  log_options.survive_damage = store_options.survive_damage;
  SPIN_ASSIGN(Log::Opened opened,
              Log::Open(context_.loop, *environment_.log_device, log_options, flushed, *this));
  if (opened.damage) {
    Alarm("{}; what lay beyond the damage is lost to this node", opened.damage->message);
  }
  context_.log = std::move(opened.log);
  ShareLog();

  for (auto& [id, recovered] : opened.ranges) {
    Range& range = *ranges_.at(id);
    SPIN_TRY(Review(range, recovered, provenance));
    range.Recover(std::move(recovered), std::nullopt);
  }
  return {};
}

// Decides whether the replica may have forgotten anything (rule 8).
Status Shard::Review(Range& range, RecoveredRange& recovered, const Provenance& provenance) {
  const NodeOptions& options = context_.options;
  HardState& hard_state = recovered.hard_state;
  if (hard_state.acks_from_memory) {
    SPIN_RARE("shard.crashed_with_memory_log");
  }
  // A child that was never admitted has acked nothing. After a crash with memory logs it counts as
  // having forgotten all the same, so that a cohort that crashed whole can elect.
  if (!recovered.known && provenance.log_is_vouched && range.born_sound() &&
      (options.replica.durability == Durability::kDisk || provenance.stopped_cleanly)) {
    SPIN_RARE("shard.crashed_during_split");
    hard_state.sound = true;
  }
  // An uninitialized replica takes no records, so any that the log has were another store's.
  const bool gap = recovered.gap || range.lost_descriptor() ||
                   (range.opened_uninitialized() && !recovered.records.empty());
  hard_state.sound = provenance.first_life || (hard_state.sound && !hard_state.acks_from_memory &&
                                               !provenance.copied_in_use && !gap);
  if (gap) {
    const Error error{Code::kCorrupt, fmt::format("the tables of range {} are older than the log: "
                                                  "files under {} have been lost or replaced",
                                                  Raw(range.id()), options.data_dir)};
    if (!provenance.has_peers && !options.salvage) {
      return Fail(error);
    }
    Alarm("{}", error.message);
    // The hard state goes first, or a crash could leave a sound replica with an empty log.
    context_.log->SaveHardState(range.id(), hard_state);
    context_.log->Reset(range.id(), range.store().flushed());
    recovered.committed = 0;
    recovered.records.clear();
  }
  // The only copy is as good as any can be.
  hard_state.sound |= context_.peers == nullptr || (!provenance.has_peers && options.salvage);
  return {};
}

void Shard::ShareLog() {
  const Log::Usage usage = context_.log->usage();
  context_.max_record_bytes = usage.max_record_bytes;
  context_.log_takes_more_ranges = ranges_.size() < usage.max_ranges;
  const uint64_t share = usage.max_uncommitted_bytes / std::max<size_t>(ranges_.size(), 1);
  context_.pending.SetLimits(usage.max_uncommitted_bytes, std::min(kMaxPendingBytes, share));
}

// The log forgets any earlier replica of the range before the new directory appears.
void Shard::CreateReplica(const RangeRoute& route, bool sound) {
  SPIN_RARE("shard.replica_created");
  Info("range {}: making a replica here", Raw(route.id));
  AfterForce(context_.log->AddRange(route.id, {}, {.sound = sound}),
             [this, route, sound] { OpenLater(route, sound, std::nullopt); });
}

void Shard::OpenChild(RangeId id, const KeySpan& span, const SplitOrigin& origin) {
  // A restart may replay the split before this shard has said that it found the child on disk.
  if (!context_.log || ranges_.contains(id) || opening_.contains(id)) {
    return;
  }
  OpenLater({id, span, {context_.view->self}, kNoNode, {}, /*generation=*/1}, false, origin);
}

void Shard::OpenLater(const RangeRoute& route, bool sound, std::optional<SplitOrigin> origin) {
  if (stopped_) {
    return;
  }
  const RangeId id = route.id;
  Range& range = *(opening_[id] = std::make_unique<Range>(context_, id));
  const auto opened = [=, this, &range](Result<std::unique_ptr<Store>> store) {
    const Status taken = store ? range.TakeStore(*std::move(store), route) : Fail(store.error());
    if (!taken) {
      Warn("range {}: {}", Raw(id), taken.error().message);
      opening_.erase(id);
      context_.log->ForgetRange(id);
      context_.tell([id](Control& control) { control.inventory().OnGone(id); });
      return;
    }
    const HardState hard_state = range.HardStateOf(
        Epoch{}, sound || (origin && range.born_sound()) || context_.peers == nullptr);
    AfterForce(context_.log->AddRange(id, range.store().flushed(), hard_state),
               [=, this] { Admit(id, hard_state, origin); });
  };
  storage_->OpenLater(RangeDirectory(context_.options.data_dir, id), route.span, range,
                      lifetime_.Bind(opened), FirstState(route));
}

void Shard::Admit(RangeId id, const HardState& hard_state, std::optional<SplitOrigin> origin) {
  const auto admitted = ranges_.insert(opening_.extract(id));
  SPIN_CHECK(admitted.inserted);
  Range& range = *admitted.position->second;
  ShareLog();
  range.Recover({.hard_state = hard_state}, origin);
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
  ShareLog();
  // Its records and hard state stay in the log for as long as its directory is there.
  storage_->Destroy(std::move(store),
                    lifetime_.Bind([this, id = route.id](const Status& destroyed) {
                      if (!destroyed) {
                        context_.tell([destroyed](Control& control) { control.Halt(destroyed); });
                        return;
                      }
                      context_.log->ForgetRange(id);
                      context_.tell([id](Control& control) { control.inventory().OnGone(id); });
                    }));
}

}  // namespace spinnaker
