#include <fmt/core.h>

#include <algorithm>

#include "engine/log/replay.h"
#include "tools/admin/log/log_commands.h"
#include "tools/admin/log/log_survey.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct LogFindings {
  std::vector<wal::Damage> damage;
  bool loses_data = false;
  std::vector<uint64_t> torn_offsets;
  uint64_t batches = 0;
  uint64_t records = 0;
};

bool HoldsAllUnreleased(const wal::RangeState& range) {
  Sequence held = range.released;
  for (const wal::Run& run : range.index.After(held)) {
    held = run.first <= held + 1 ? run.last : held;
  }
  return held >= range.last.sequence;
}

// Replays the log as a node would, which does not use the batches that are salvaged after damage.
Result<bool> WouldLoseData(BlockDevice& device, const StreamSurvey& survey) {
  wal::Replay replay(survey.geometry(), {});
  SPIN_ASSIGN(const wal::Scan scan, wal::ScanLog(device, survey.superblock, {}, replay));
  return scan.ends_in_damage ||
         !std::ranges::all_of(replay.contents().ranges,
                              [](const auto& range) { return HoldsAllUnreleased(range.second); });
}

Status ExamineStream(BlockDevice& device, const StreamSurvey& stream, LogFindings& findings) {
  const wal::Scan& scan = stream.scan;
  for (size_t copy = 0; copy < 2; ++copy) {
    if (!scan.anchors.intact.at(copy)) {
      findings.damage.push_back({0, stream.geometry().AnchorOffset(copy),
                                 "a copy of an anchor is damaged or unreadable"});
    }
  }
  std::ranges::copy(scan.damage, std::back_inserter(findings.damage));
  std::ranges::transform(scan.unreadable, std::back_inserter(findings.damage), wal::DamageOf);
  SPIN_ASSIGN(const bool loses, scan.damage.empty() ? false : WouldLoseData(device, stream));
  findings.loses_data = findings.loses_data || loses || !scan.anchors.newest;
  if (scan.torn_offset) {
    findings.torn_offsets.push_back(*scan.torn_offset);
  }
  findings.batches += scan.batches;
  for (const auto& [generation, tally] : stream.tallies) {
    findings.records += tally.records;
  }
  return {};
}

Result<LogFindings> ExamineLog(const std::string& path) {
  const auto survey = LogSurvey::Take(path);
  if (!survey && survey.error().code == Code::kCorrupt) {
    return LogFindings{{{.what = survey.error().message}}, true};
  }
  SPIN_TRY(survey);
  const wal::Geometry& geometry = survey->superblock().geometry;
  LogFindings findings;
  for (size_t copy = 0; copy < 2; ++copy) {
    if (!survey->superblocks.intact.at(copy)) {
      findings.damage.push_back({0, geometry.SuperblockOffset(copy),
                                 "a copy of the superblock is damaged or unreadable"});
    }
  }
  if (const uint64_t size = survey->device->size_bytes(); size < geometry.size_bytes()) {
    findings.damage.push_back(
        {0, size, fmt::format("the log is cut short; it had {} bytes", geometry.size_bytes())});
    findings.loses_data = true;
  }
  for (const StreamSurvey& stream : survey->streams) {
    SPIN_TRY(ExamineStream(*survey->device, stream, findings));
  }
  if (survey->streams.empty()) {
    survey->WarnOfHoles();
  }
  return findings;
}

const char* ResultOf(const LogFindings& findings) {
  if (!findings.damage.empty()) {
    return findings.loses_data ? "corrupt" : "damaged";
  }
  return findings.torn_offsets.empty() ? "intact" : "torn";
}

std::string FindingsAsJson(const LogFindings& findings) {
  JsonWriter json;
  json.Object().Field("verdict", ResultOf(findings));
  json.Field("batches", findings.batches).Field("records", findings.records);
  json.Key("torn_offsets").Array();
  for (const uint64_t offset : findings.torn_offsets) {
    json.Value(offset);
  }
  json.End().Key("damage").Array();
  for (const wal::Damage& damage : findings.damage) {
    json.Object().Field("what", damage.what);
    damage.offset ? json.Field("offset", *damage.offset) : json.Field("offset", nullptr);
    json.End();
  }
  return json.End().End().Line();
}

std::string FindingsAsText(const LogFindings& findings) {
  std::string text;
  for (const wal::Damage& damage : findings.damage) {
    text += "damage: " + wal::Describe(damage) + "\n";
  }
  for (const uint64_t offset : findings.torn_offsets) {
    text += fmt::format(
        "torn tail: at offset {}, a write was cut short and no mark covers it; this "
        "is normal after a crash, and recovery drops it\n",
        offset);
  }
  text += fmt::format("{}: {} records in {} good batches\n", ResultOf(findings), findings.records,
                      findings.batches);
  if (findings.loses_data) {
    text +=
        "Acknowledged writes may be missing from this log. Peers can supply them; a node "
        "without peers will refuse to start.\n";
  } else if (!findings.damage.empty()) {
    text +=
        "Nothing is lost: only spare copies, free space or flushed records were hit. Check the "
        "device.\n";
  }
  return text;
}

struct LogVerifyRequest {
  std::string path;
  bool json = false;
};

}  // namespace

void AddLogVerify(Command& log) {
  Command& command =
      log.Subcommand("verify", "Check every checksum; exit with 1 on damage, and 0 on a torn tail");
  auto& request = command.Keep<LogVerifyRequest>();
  DeclareSurveyArguments(command, request.path, request.json);
  command.Example("spin-admin log verify /var/lib/spinnaker");
  command.Action([&request]() -> Status {
    SPIN_ASSIGN(const LogFindings findings, ExamineLog(request.path));
    Print(request.json ? FindingsAsJson(findings) : FindingsAsText(findings));
    return findings.damage.empty() ? Status() : Fail(Code::kCorrupt, "");
  });
}

}  // namespace spinnaker
