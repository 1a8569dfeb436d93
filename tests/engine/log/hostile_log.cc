#include "tests/engine/log/hostile_log.h"

#include "engine/base/check.h"
#include "engine/base/coding.h"
#include "engine/log/batch.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

void CheckEntriesEncodeBack(std::string_view payload) {
  while (const auto entry = wal::TakeEntry(payload)) {
    std::string encoded;
    wal::EncodeEntryFields(*entry, encoded);
    SPIN_CHECK(encoded.size() <= wal::kMaxEntryFieldBytes);
    encoded += entry->bytes;
    std::string_view rest = encoded;
    const auto again = wal::TakeEntry(rest);
    SPIN_CHECK(again && rest.empty() && again->lsn == entry->lsn && again->bytes == entry->bytes);
  }
}

// Each batch is a byte of flags, and a payload with its length.
void WriteHostileBatches(BlockDevice& device, std::string_view input) {
  const wal::BatchCodec codec(*wal::ReadSuperblock(device).value().newest);
  const wal::Geometry& geometry = codec.geometry();
  const AlignedBuffer buffer(geometry.segment_bytes);
  wal::Position at = geometry.StartOf(1);
  for (Decoder in(input); !in.empty() && geometry.GenerationOf(at) <= geometry.segment_count;) {
    const auto flags = in.Fixed<uint8_t>();
    const auto payload = in.Bytes().substr(0, geometry.BytesLeft(at) - wal::kBatchHeaderBytes);
    const wal::BatchHeader header{.payload_bytes = static_cast<uint32_t>(payload.size()),
                                  .ends_segment = (flags & 1) != 0,
                                  .position = at,
                                  .forced = (flags & 2) != 0 ? 0 : at};
    const uint64_t offset =
        geometry.DeviceOffset(static_cast<wal::Slot>(geometry.GenerationOf(at) - 1), at);
    std::ranges::copy(payload, buffer.data() + wal::kBatchHeaderBytes);
    codec.Seal(header, offset, buffer.data());
    if (const bool lost = (flags & 4) != 0; !lost) {
      SPIN_CHECK(device.WriteNow(offset, {buffer.data(), codec.SizeOf(header)}));
    }
    at = codec.After(header);
  }
  const wal::Superblock superblock = *wal::ReadSuperblock(device).value().newest;
  SPIN_CHECK(wal::WriteAnchor(device, superblock,
                              {.slot_limit = geometry.segment_count, .forced = geometry.StartOf(1)},
                              0));
}

}  // namespace

bool RecoverHostileLog(std::string_view input) {
  CheckEntriesEncodeBack(input);
  LogRig rig({.size_bytes = 128 * kKiB, .segment_bytes = 16 * kKiB});
  rig.WithDevice([&](BlockDevice& device) { WriteHostileBatches(device, input); });
  rig.options.survive_damage = true;
  rig.flushed[kRangeB] = At(1, 2);
  if (const Status opened = rig.Open(); !opened) {
    SPIN_CHECK(opened.error().code == Code::kCorrupt);
    return false;
  }
  for (const auto& [id, range] : rig.recovered) {
    Sequence last = rig.flushed[id].sequence;
    for (const std::string& record : range.records) {
      SPIN_CHECK(RecordView(record).lsn().sequence == ++last);
    }
    const std::string run = rig.Read(id, rig.flushed[id].sequence + 1, last + 1).value_or("");
    for (std::string_view rest = run; !rest.empty();) {
      SPIN_CHECK(TakeRecord(rest));
    }
  }
  return true;
}

}  // namespace spinnaker
