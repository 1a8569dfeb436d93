#include "tests/sim/damage.h"

#include <algorithm>
#include <vector>

#include "engine/base/logging.h"
#include "engine/log/scanner.h"

namespace spinnaker::sim {
namespace {

struct BlindVisitor final : wal::ScanVisitor {
  void OnSegment(wal::Generation /*generation*/, wal::Slot /*slot*/) override {}
  void OnEntry(const wal::Entry& /*entry*/, wal::Place /*start*/, wal::Position /*last*/) override {
  }
  void OnGap(wal::Position /*from*/) override {}
};

// Looks at a copy of what is durable, since the node may be running.
Result<uint64_t> PickMarkedBlock(Site& site, Machine& machine) {
  Random& random = site.world.random();
  SimLoop loop(site.world);
  SimDisk copy(site.world, machine.disk().media().size(), site.plan.disk);
  std::ranges::copy(machine.disk().media(), copy.media().begin());
  const auto device = copy.Open(loop);
  SPIN_ASSIGN(const auto superblocks, wal::ReadSuperblock(*device));
  if (superblocks.newest->carried != 0) {
    return Fail(Code::kNotFound, "the streams are being laid out anew");
  }
  const wal::Superblock stream =
      superblocks.newest->ForStream(random.Below(superblocks.newest->geometry.streams));
  const wal::Geometry& geometry = stream.geometry;
  BlindVisitor visitor;
  SPIN_ASSIGN(const wal::Scan scan, wal::ScanLog(*device, stream, {}, visitor));

  const wal::Position tail = geometry.StartOf(scan.anchor.tail);
  if (scan.anchor.forced <= tail || random.Chance(0.15)) {
    const size_t which = random.Below(2);
    if (!superblocks.agree || !scan.anchors.intact.at(1 - which)) {
      return Fail(Code::kNotFound, "there is only one copy");
    }
    return random.Chance(0.3) ? geometry.SuperblockOffset(which) : geometry.AnchorOffset(which);
  }
  const uint64_t blocks = (scan.anchor.forced - tail) / geometry.block_bytes;
  const wal::Position at = scan.anchor.forced - random.Skewed(1, blocks) * geometry.block_bytes;
  const auto segment = scan.segments.find(geometry.GenerationOf(at));
  if (segment == scan.segments.end()) {
    return Fail(Code::kNotFound, "the segment is gone");
  }
  return geometry.DeviceOffset(segment->second, at);
}

void LoseOneRange(Site& site, Machine& machine) {
  SimFileSystem& files = machine.files();
  const std::string ranges = site.plan.node.data_dir + "/ranges";
  const std::vector<std::string> names = files.List(ranges).value_or(std::vector<std::string>());
  if (names.empty()) {
    return;
  }
  const std::string directory = ranges + "/" + site.world.random().Pick(names);
  Info("{} loses {}", machine.name(), directory);
  for (const std::string& path : files.Find("")) {
    if (path.starts_with(directory + "/")) {
      SPIN_CHECK(files.Remove(path));
      SPIN_CHECK(files.SyncDirectory(path.substr(0, path.rfind('/'))));
    }
  }
}

}  // namespace

void DamageLog(Site& site, Machine& machine) {
  const Result<uint64_t> block = PickMarkedBlock(site, machine);
  if (!block) {
    return;
  }
  Random& random = site.world.random();
  if (random.Chance(0.2)) {
    Info("the log of {} is zeroed at offset {}", machine.name(), *block);
    std::ranges::fill(machine.disk().media().subspan(*block, site.plan.disk.block_bytes), '\0');
  } else {
    const uint64_t offset = *block + random.Below(128);
    Info("the log of {} gets a flipped bit at offset {}", machine.name(), offset);
    machine.disk().FlipBit(offset, random.Below(8));
  }
}

std::optional<uint64_t> DamageTable(Site& site, Machine& machine) {
  Random& random = site.world.random();
  SimFileSystem& files = machine.files();
  std::vector<std::string> tables = files.Find(".sst");
  std::erase_if(tables, [&](const std::string& path) { return files.SizeOf(path) == 0; });
  if (tables.empty()) {
    return std::nullopt;
  }
  const std::string& path = random.Pick(tables);
  const uint64_t offset = random.Below(files.SizeOf(path));
  if (random.Chance(0.6)) {
    Info("{} of {} gets a flipped bit at offset {}", path, machine.name(), offset);
    files.FlipBit(path, offset, random.Below(8));
  } else if (random.Chance(0.5)) {
    Info("{} of {} is cut to {} bytes", path, machine.name(), offset);
    files.Truncate(path, offset);
  } else {
    Info("{} of {} becomes unreadable at offset {}", path, machine.name(), offset);
    files.MakeUnreadable(path, offset);
  }
  return files.Fingerprint(path).value();
}

bool HoldsTable(Machine& machine, uint64_t fingerprint) {
  return std::ranges::any_of(machine.files().Find(".sst"), [&](const std::string& path) {
    return machine.files().Fingerprint(path) == fingerprint;
  });
}

void Wipe(Site& site, Machine& machine) {
  const uint64_t what = site.world.random().Below(4);
  if (what == 0) {
    LoseOneRange(site, machine);
    return;
  }
  Info("{} loses {}", machine.name(), what == 1 ? "its log" : "both its disks");
  machine.FormatLog();
  if (what != 1) {
    machine.files().Wipe();
  }
}

}  // namespace spinnaker::sim
