#include "tools/admin/log/log_survey.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "engine/base/text.h"
#include "engine/io/direct_device.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

class LogSurveyor final : public wal::ScanVisitor {
 public:
  LogSurveyor(StreamSurvey& survey, const std::string& path)
      : survey_(survey), progress_("reading " + path, 0, Progress::Unit::kBytes) {}

  void OnSegment(wal::Generation generation, wal::Slot slot) override {
    survey_.contents.segments.try_emplace(generation, wal::Segment{slot});
    progress_.Update(survey_.contents.segments.size() * survey_.geometry().segment_bytes);
  }

  void OnEntry(const wal::Entry& entry, wal::Place start, wal::Position last_batch) override {
    survey_.contents.Apply(entry, start, last_batch);
    if (entry.kind == wal::EntryKind::kSkip || entry.kind == wal::EntryKind::kReset ||
        entry.kind == wal::EntryKind::kForget) {
      survey_.cuts[entry.range].push_back(
          {entry.kind != wal::EntryKind::kSkip, entry.lsn, entry.last, start});
    } else if (!entry.bytes.empty()) {
      StreamSurvey::Tally& tally = survey_.tallies[survey_.geometry().GenerationOf(start.batch)];
      ++tally.records;
      tally.bytes += entry.bytes.size();
    }
  }

  void OnGap(wal::Position /*from*/) override {}

 private:
  StreamSurvey& survey_;
  Progress progress_;
};

std::string LogPathIn(const std::string& path) {
  std::error_code ignored;
  if (!std::filesystem::is_directory(path, ignored)) {
    return path;
  }
  const auto link = std::filesystem::path(path) / "log-device";
  return std::filesystem::is_symlink(link, ignored) ? std::filesystem::read_symlink(link, ignored)
                                                    : std::filesystem::path(path) / "log";
}

}  // namespace

Result<LogSurvey> LogSurvey::Take(const std::string& path) {
  LogSurvey survey;
  SPIN_ASSIGN(survey.device, OpenDirectDevice(LogPathIn(path), DeviceAccess::kReadOnly));
  SPIN_ASSIGN(survey.superblocks, wal::ReadSuperblock(*survey.device, wal::CutShort::kAllow));
  const wal::Superblock& superblock = survey.superblock();
  for (uint32_t index = 0; superblock.carried == 0 && index < superblock.geometry.streams;
       ++index) {
    StreamSurvey& stream = survey.streams.emplace_back(StreamSurvey{superblock.ForStream(index)});
    stream.contents.geometry = stream.geometry();
    LogSurveyor surveyor(stream, survey.device->path());
    SPIN_ASSIGN(stream.scan,
                wal::ScanLog(*survey.device, stream.superblock, {.salvage = true}, surveyor));
  }
  return survey;
}

bool LogSurvey::damaged() const {
  return std::ranges::any_of(streams,
                             [](const auto& stream) { return !stream.scan.damage.empty(); });
}

void LogSurvey::WarnOfHoles() const {
  if (streams.empty()) {
    Tell(
        fmt::format("log {} is half way through a change of --shards, so its records are in the "
                    "data directory; start the node to finish",
                    device->path()));
  } else if (damaged()) {
    Tell(
        fmt::format("log {0} is damaged, so this shows only what is intact; see `spin-admin log "
                    "verify {0}`",
                    device->path()));
  }
}

void DeclareSurveyArguments(Command& command, std::string& path, bool& json) {
  command.Text("PATH", path, "A log device, a log file, or a data directory").Required();
  command.Switch("--json", json, "Print JSON");
}

void WriteLogIdentity(JsonWriter& json, const std::string& path,
                      const wal::Superblock& superblock) {
  const LogIdentity& identity = superblock.identity;
  const wal::Geometry& geometry = superblock.geometry;
  json.Field("path", path).Field("id", ToString(identity.id)).Key("owner");
  if (identity.owner) {
    json.Object().Field("node", identity.owner->node_name);
    json.Field("directory", ToString(identity.owner->directory)).End();
  } else {
    json.Value(nullptr);
  }
  json.Field("size_bytes", geometry.size_bytes()).Field("block_bytes", geometry.block_bytes);
  json.Field("segment_bytes", geometry.segment_bytes)
      .Field("segment_count", geometry.segment_count * geometry.streams);
  json.Field("streams", geometry.streams);
}

std::string DescribeGeometry(const wal::Geometry& geometry) {
  return fmt::format(
      "{}{} segments of {}, in blocks of {} bytes",
      geometry.streams == 1 ? "" : fmt::format("{} streams, each with ", geometry.streams),
      geometry.segment_count, FormatSize(geometry.segment_bytes), geometry.block_bytes);
}

}  // namespace spinnaker
