#include "tools/node/shard.h"

#include <algorithm>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

// More in flight only lengthens a takeover.
constexpr uint64_t kMaxPendingBytes = 16 * kMiB;

std::string_view KeyOf(const Request& request) {
  if (const auto* write = std::get_if<WriteRequest>(&request)) {
    return write->row;
  }
  const auto* get = std::get_if<GetRequest>(&request);
  return get != nullptr ? get->row : std::get<ScanRequest>(request).from;
}

Error WithSalvageHint(Error error) {
  if (error.code == Code::kCorrupt) {
    error.message +=
        ". There is no peer to repair it from, so nothing was changed: restore a backup, or pass "
        "--salvage to start with what is intact";
  }
  return error;
}

}  // namespace

Status Shard::Recover(FileSystem& files, BlockDevice& device, const Provenance& provenance) {
  const NodeOptions& options = context_.options;
  const bool survive_damage = provenance.has_peers || options.salvage;
  const auto explain = [&](const Error& error) {
    return survive_damage ? error : WithSalvageHint(error);
  };

  StoreOptions store_options = options.store;
  store_options.survive_damage = survive_damage;
  storage_ = Storage::Create(context_.loop, files, store_options);
  std::map<RangeId, Lsn> flushed;
  for (const RangeRoute& route : context_.self.map.ranges) {
    Range*& range = by_route_.emplace_back();
    if (std::ranges::count(route.cohort, context_.self.id) != 0) {
      range = (ranges_[route.id] = std::make_unique<Range>(context_, route)).get();
      SPIN_TRY(range->OpenStore(*storage_).map_error(explain));
      flushed[route.id] = range->store().flushed();
    }
  }

  LogOptions log_options = options.log;
  log_options.survive_damage = survive_damage;
  SPIN_ASSIGN(Log::Opened opened,
              Log::Open(context_.loop, device, log_options, flushed, *this).map_error(explain));
  if (opened.damage) {
    Alarm("{}; what lay beyond the damage is lost to this node", opened.damage->message);
  }
  context_.log = std::move(opened.log);
  const Log::Usage usage = context_.log->usage();
  context_.max_record_bytes = usage.max_record_bytes;
  context_.max_pending_bytes =
      std::min(kMaxPendingBytes, usage.max_uncommitted_bytes / std::max<size_t>(ranges_.size(), 1));

  for (auto& [id, recovered] : opened.ranges) {
    SPIN_TRY(Review(*ranges_.at(id), recovered, provenance).map_error(explain));
    ranges_.at(id)->Recover(std::move(recovered));
  }
  return {};
}

// Decides whether the replica may have forgotten anything (rule 8).
Status Shard::Review(Range& range, RecoveredRange& recovered, const Provenance& provenance) {
  const RangeId id = range.route().id;
  Vows& vows = recovered.vows;
  if (vows.acks_from_memory) {
    SPIN_RARE("shard.crashed_with_memory_log");
  }
  vows.sound = provenance.first_life || (vows.sound && !vows.acks_from_memory &&
                                         !provenance.copied_in_use && !recovered.gap);
  if (recovered.gap) {
    const Error error{Code::kCorrupt, fmt::format("the tables of range {} are older than the log: "
                                                  "files under {} have been lost or replaced",
                                                  Raw(id), context_.options.data_dir)};
    if (!provenance.has_peers && !context_.options.salvage) {
      return Fail(error);
    }
    Alarm("{}", error.message);
    // The vows go first, or a crash could leave a sound replica with an empty log.
    context_.log->SaveVows(id, vows);
    context_.log->Reset(id, range.store().flushed());
    recovered.committed = 0;
  }
  // The only copy is as good as any can be.
  vows.sound |=
      context_.coordinator == nullptr || (!provenance.has_peers && context_.options.salvage);
  return {};
}

void Shard::SaveVowsOfRunning(bool running, Task forced) {
  for (const auto& [id, range] : ranges_) {
    range->SaveVowsOfRunning(running);
  }
  vows_ticket_ = context_.log->Force();
  vows_forced_ = std::move(forced);
}

void Shard::Tick(Instant now) {
  for (const auto& [id, range] : ranges_) {
    range->Tick(now);
  }
}

void Shard::Handle(const Request& request, const Caller& caller) {
  if (Range* range = by_route_[context_.self.map.IndexOf(KeyOf(request))]) {
    range->service().Handle(request, caller);
  } else {
    caller.Answer({.outcome = Outcome::kWrongRange});
  }
}

Range* Shard::Find(RangeId id) const {
  const auto found = ranges_.find(id);
  return found == ranges_.end() ? nullptr : found->second.get();
}

void Shard::OnMessage(NodeId from, const AddressedMessage& message) {
  if (Range* range = Find(message.range)) {
    range->Receive(from, message.message);
  }
}

void Shard::OnLinkUp(NodeId peer) {
  for (const auto& [id, range] : ranges_) {
    range->OnLinkUp(peer);
  }
}

void Shard::OnLinkLost(NodeId peer) {
  for (const auto& [id, range] : ranges_) {
    range->OnLinkLost(peer);
  }
}

void Shard::OnForced(LogTicket through) {
  for (const auto& [id, range] : ranges_) {
    range->OnForced(through);
  }
  if (vows_forced_ && through >= vows_ticket_) {
    std::exchange(vows_forced_, nullptr)();
  }
}

void Shard::OnPinned(RangeId range, Sequence through) { ranges_.at(range)->OnPinned(through); }

void Shard::OnDamaged(const Error& error) {
  Alarm("{}; what it held is being saved again from memory. Check the log device", error.message);
}

void Shard::OnRoom() {
  for (const auto& [id, range] : ranges_) {
    range->OnRoom();
  }
}

}  // namespace spinnaker
