#include "tests/engine/log/log_rig.h"

#include "engine/base/check.h"
#include "engine/base/coding.h"

namespace spinnaker {
namespace {

struct RecordFinder final : wal::ScanVisitor {
  void OnSegment(wal::Generation /*generation*/, wal::Slot /*slot*/) override {}
  void OnGap(wal::Position /*from*/) override {}
  void OnEntry(const wal::Entry& entry, wal::Place start, wal::Position /*last_batch*/) override {
    if (entry.kind == wal::EntryKind::kRecord) {
      places[{entry.range, entry.lsn.sequence}] = start.batch;
    }
  }

  wal::Scan Search(LogRig& rig) {
    wal::Scan scan;
    rig.WithDevice([&](BlockDevice& device) {
      scan = wal::ScanLog(device, *wal::ReadSuperblock(device).value().newest, {}, *this).value();
    });
    return scan;
  }

  std::map<std::pair<RangeId, Sequence>, wal::Position> places;
};

}  // namespace

std::string RecordOf(Lsn lsn, size_t bytes) {
  std::string record = EncodeRecord(lsn, RecordKind::kWrite);
  std::string pattern = ToString(lsn) + " is this record's LSN;";
  while (record.size() < bytes) {
    record += pattern;
    pattern += pattern;
  }
  record.resize(bytes);
  StoreFixed(record.data(), static_cast<uint32_t>(bytes));
  return record;
}

std::vector<std::string> RecordsOf(uint64_t epoch, Sequence first, Sequence last, size_t bytes) {
  std::vector<std::string> records;
  for (Sequence sequence = first; sequence <= last; ++sequence) {
    records.push_back(RecordOf(At(epoch, sequence), bytes));
  }
  return records;
}

LogRig::LogRig(const RigShape& shape)
    : world(shape.seed), disk(world, shape.size_bytes, {.block_bytes = shape.block_bytes}) {
  WithDevice([&](BlockDevice& blank) {
    SPIN_CHECK(FormatLog(blank, {shape.seed, 7}, {.segment_bytes = shape.segment_bytes}));
  });
}

Status LogRig::Open() {
  Kill();
  forced = 0;
  pins.clear();
  failure.reset();
  loop = std::make_unique<sim::SimLoop>(world);
  device = std::make_unique<FaultyDevice>(disk.Open(*loop), read_faults);
  SPIN_ASSIGN(Log::Opened opened, Log::Open(*loop, *device, options, flushed, *this));
  log = std::move(opened.log);
  recovered = std::move(opened.ranges);
  survived = std::move(opened.damage);
  return {};
}

void LogRig::Kill() {
  log.reset();
  device.reset();
  loop.reset();
}

void LogRig::CutPower() {
  disk.PowerCut();
  Kill();
}

LogTicket LogRig::Append(RangeId range, Lsn lsn, size_t bytes) {
  return log->Append(range, RecordView(RecordOf(lsn, bytes)));
}

void LogRig::AwaitForce(LogTicket ticket) {
  SPIN_CHECK(world.RunUntil([&] { return forced >= ticket; }));
}

void LogRig::AppendSingly(RangeId range, uint64_t epoch, Sequence first, Sequence last,
                          size_t bytes) {
  for (Sequence sequence = first; sequence <= last; ++sequence) {
    AwaitForce(Append(range, At(epoch, sequence), bytes));
  }
}

void LogRig::Churn(uint64_t bytes) {
  constexpr size_t kRecordBytes = 8000;
  for (uint64_t written = 0; written < bytes; written += kRecordBytes) {
    const Lsn next = At(1, flushed[kRangeB].sequence + 1);
    AwaitForce(Append(kRangeB, next, kRecordBytes));
    Flush(kRangeB, next);
  }
}

void LogRig::Flush(RangeId range, Lsn lsn) {
  flushed[range] = lsn;
  log->Release(range, lsn.sequence);
}

Result<std::string> LogRig::Read(RangeId range, Sequence first, Sequence last, size_t max_bytes) {
  std::optional<Result<std::string>> answer;
  log->Read(range, first, last, max_bytes,
            [&](Result<std::string> run) { answer = std::move(run); });
  SPIN_CHECK(!answer && world.RunUntil([&] { return answer.has_value(); }));
  return *answer;
}

void LogRig::WithDevice(const std::function<void(BlockDevice&)>& use) {
  Kill();
  sim::SimLoop offline(world);
  FaultyDevice raw(disk.Open(offline), read_faults);
  use(raw);
}

wal::Scan LogRig::Scan() { return RecordFinder().Search(*this); }

wal::Geometry LogRig::Geometry() {
  wal::Geometry geometry;
  WithDevice(
      [&](BlockDevice& raw) { geometry = wal::ReadSuperblock(raw).value().newest->geometry; });
  return geometry;
}

uint64_t LogRig::OffsetOf(RangeId range, Sequence sequence) {
  RecordFinder finder;
  const wal::Scan scan = finder.Search(*this);
  const wal::Position batch = finder.places.at({range, sequence});
  const wal::Geometry geometry = Geometry();
  return geometry.DeviceOffset(scan.segments.at(geometry.GenerationOf(batch)), batch);
}

void LogRig::Zero(uint64_t offset, size_t length) {
  std::ranges::fill(disk.media().subspan(offset, length), '\0');
}

void LogRig::OnForced(LogTicket through) {
  SPIN_CHECK(through > forced && !failure);
  forced = through;
}

}  // namespace spinnaker
