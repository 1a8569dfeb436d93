#include "engine/log/streams.h"

#include <fmt/core.h>

#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "engine/log/budget.h"
#include "engine/log/carry.h"
#include "engine/log/recovery.h"
#include "engine/log/stream_builder.h"

namespace spinnaker::wal {
namespace {

using FlushedLsns = std::map<RangeId, Lsn>;

// Every stream is asked for every range, since only the log knows where each one was.
Result<Carry> GatherStreams(BlockDevice& device, LogOptions options, size_t streams,
                            const FlushedLsns& flushed) {
  Carry carry;
  bool forgot = false;
  for (options.stream = 0; options.stream < streams; ++options.stream) {
    SPIN_ASSIGN(Recovered recovered, Recover(device, options, flushed));
    if (recovered.damage) {
      Alarm("{}", recovered.damage->message);
    }
    forgot = forgot || recovered.anchor.owes_hard_state;
    for (auto& [id, range] : recovered.ranges) {
      if (range.gap && !options.survive_damage) {
        // Its records would not be carried, and the right tables may yet be put back.
        return Fail(Code::kCorrupt,
                    fmt::format("the tables of range {} are older than log {}: files have been "
                                "lost or replaced",
                                Raw(id), device.path()));
      }
      const RangeState& state = recovered.contents.ranges.at(id);
      if (state.has_hard_state || (!carry.contains(id) && state.last.sequence != 0)) {
        // A base past the flushed LSN lets the next recovery find the same gap.
        carry[id] = {range.gap ? state.last : flushed.at(id),
                     state.has_hard_state ? std::optional(range.hard_state) : std::nullopt,
                     range.committed, std::move(range.records)};
      }
    }
  }
  for (const auto& [id, lsn] : forgot ? flushed : FlushedLsns()) {
    auto& hard_state = carry.try_emplace(id, CarriedRange{lsn}).first->second.hard_state;
    hard_state = hard_state.value_or(HardState{});
  }
  return carry;
}

Result<Carry> ResumeCarry(CarryFile& file, uint32_t arrangement, const LogOptions& options,
                          const FlushedLsns& flushed) {
  SPIN_RARE("log.arrangement_resumed");
  auto carry = file.Read(arrangement);
  if (carry || carry.error().code != Code::kCorrupt || !options.survive_damage) {
    return carry;
  }
  Alarm("{}; going on without those records", carry.error().message);
  Carry forgetful;
  for (const auto& [id, lsn] : flushed) {
    forgetful[id] = {lsn, HardState{}};
  }
  return forgetful;
}

// A stream needs room for its records, and for a copy of those that cannot be flushed.
Status CheckStreamsFit(const Carry& carry, const Geometry& geometry, const LogOptions& options,
                       const std::function<size_t(RangeId)>& stream_of, const std::string& path) {
  const Budget budget(geometry, options);
  constexpr size_t kUsualRestatedBytes = 32;
  std::vector<uint64_t> needs(geometry.streams);
  std::vector<size_t> restated(geometry.streams);
  for (const auto& [id, range] : carry) {
    SPIN_CHECK(stream_of(id) < needs.size());
    restated[stream_of(id)] += kUsualRestatedBytes;
    if (restated[stream_of(id)] > budget.max_restated_bytes) {
      return Fail(Code::kInvalid,
                  fmt::format("with {} shards, one gets more ranges than a segment of log {} can "
                              "list; give more --shards",
                              geometry.streams, path));
    }
    uint64_t& need = needs[stream_of(id)];
    for (const std::string& record : range.records) {
      const bool pending = RecordView(record).lsn().sequence > range.committed;
      need += Budget::CostOf(record.size()) * (pending ? 2 : 1);
      if (need > budget.capacity_bytes - 2 * uint64_t{geometry.segment_bytes} ||
          (pending && record.size() > budget.max_record_bytes)) {
        return Fail(
            Code::kInvalid,
            fmt::format("with {} shards, each gets {} of log {}, too little for the records "
                        "that are not yet flushed; start with the old --shards, run "
                        "`spin-admin range flush`, and try again",
                        geometry.streams, FormatSize(budget.capacity_bytes), path));
      }
    }
  }
  return {};
}

Status BuildStreams(BlockDevice& device, const Superblock& superblock, const LogOptions& options,
                    const Carry& carry, const std::function<size_t(RangeId)>& stream_of) {
  for (uint32_t stream = 0; stream < superblock.geometry.streams; ++stream) {
    std::vector<Entry> entries;
    for (const auto& [id, range] : carry) {
      if (stream_of(id) == stream) {
        std::ranges::copy(range.Entries(id), std::back_inserter(entries));
      }
    }
    SPIN_TRY(BuildStream(device, superblock.ForStream(stream), options, entries));
  }
  return {};
}

}  // namespace
}  // namespace spinnaker::wal

namespace spinnaker {

Status ArrangeStreams(FileSystem& files, const std::string& data_dir, BlockDevice& device,
                      const LogOptions& options, size_t streams,
                      const std::function<size_t(RangeId)>& stream_of,
                      const std::function<Result<std::map<RangeId, Lsn>>()>& flushed) {
  SPIN_ASSIGN(const auto& copies, wal::ReadSuperblock(device));
  wal::Superblock superblock = *copies.newest;
  wal::CarryFile file(files, data_dir, superblock.identity.id);
  const auto save_superblock = [&] {
    ++superblock.serial;
    return wal::WriteSuperblock(device, superblock, copies.newest_copy);
  };
  SPIN_ASSIGN(const bool file_exists, file.Exists());
  if (superblock.carried == 0 && (file_exists || !copies.agree)) {
    // The file may go only once both copies durably say that it is not needed.
    SPIN_TRY(device.FlushNow());
    SPIN_TRY(save_superblock());
    SPIN_TRY(file_exists ? file.Remove() : Status());
  }
  if (superblock.carried == 0 && superblock.geometry.streams == streams) {
    return {};
  }

  SPIN_ASSIGN(const wal::Geometry geometry,
              wal::SplitGeometry(superblock.whole, streams, device.path()));
  SPIN_ASSIGN(const auto lsns, flushed());
  SPIN_ASSIGN(const wal::Carry carry,
              superblock.carried != 0
                  ? wal::ResumeCarry(file, superblock.carried, options, lsns)
                  : wal::GatherStreams(device, options, superblock.geometry.streams, lsns));
  SPIN_TRY(wal::CheckStreamsFit(carry, geometry, options, stream_of, device.path()));
  if (superblock.carried == 0) {
    SPIN_TRY(file.Write(superblock.arrangement, carry));
    superblock.carried = superblock.arrangement;
  }

  // From here until the superblock says otherwise, the file is the truth.
  ++superblock.arrangement;
  superblock.geometry = geometry;
  SPIN_TRY(device.FlushNow());
  SPIN_TRY(save_superblock());
  SPIN_TRY(wal::BuildStreams(device, superblock, options, carry, stream_of));
  superblock.carried = 0;
  SPIN_TRY(save_superblock());
  const Status removed = file.Remove();
  return removed || removed.error().code != Code::kNotFound ? removed : Status();
}

}  // namespace spinnaker
