#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "engine/base/text.h"
#include "tools/admin/log/log_commands.h"
#include "tools/admin/log/log_survey.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

class StreamReport {
 public:
  explicit StreamReport(const StreamSurvey& survey) : survey_(survey) {
    for (const auto& [id, range] : survey.contents.ranges) {
      const auto oldest = range.index.OldestAfter(range.released);
      if (oldest && *oldest < pinned_) {
        pinned_ = *oldest;
        pinners_.clear();
      }
      if (oldest == pinned_) {
        pinners_.push_back(Raw(id));
      }
    }
  }

  [[nodiscard]] std::string Text() const {
    const std::string pin =
        pinners_.empty()
            ? "no range pins the tail"
            : fmt::format("range {} pins the tail, in segment {}; {} is pinned",
                          fmt::join(pinners_, ", "), pinned_, FormatSize(PinnedBytes()));
    return fmt::format("\nstream {}: {}\n{}\n{}", survey_.geometry().stream, pin, SegmentTable(),
                       RangeTable());
  }

  void WritePinners(JsonWriter& json) const {
    for (const uint32_t range : pinners_) {
      json.Value(range);
    }
  }

  void WriteSegments(JsonWriter& json) const {
    for (const auto& [generation, slot] : survey_.scan.segments) {
      json.Object().Field("stream", survey_.geometry().stream);
      json.Field("generation", generation).Field("slot", slot);
      json.Field("offset", survey_.geometry().SlotOffset(slot)).Field("state", StateOf(generation));
      json.Field("records", TallyOf(generation).records);
      json.Field("record_bytes", TallyOf(generation).bytes).End();
    }
  }

  void WriteRanges(JsonWriter& json) const {
    for (const auto& [id, range] : survey_.contents.ranges) {
      WriteRange(json, id, range);
    }
  }

  [[nodiscard]] uint64_t PinnedBytes() const {
    return pinners_.empty() ? 0 : survey_.scan.end - survey_.geometry().StartOf(pinned_);
  }

 private:
  [[nodiscard]] StreamSurvey::Tally TallyOf(wal::Generation generation) const {
    const auto tally = survey_.tallies.find(generation);
    return tally == survey_.tallies.end() ? StreamSurvey::Tally{} : tally->second;
  }

  [[nodiscard]] const char* StateOf(wal::Generation generation) const {
    if (std::ranges::any_of(survey_.scan.damage, [&](const wal::Damage& damage) {
          return survey_.geometry().GenerationOf(damage.position) == generation;
        })) {
      return "damaged";
    }
    if (generation == survey_.scan.segments.rbegin()->first) {
      return "head";
    }
    return generation < pinned_ ? "released" : "pinned";
  }

  static std::optional<Lsn> FirstOf(const wal::RangeState& range) {
    const auto runs = range.index.After(0);
    return runs.empty() ? std::nullopt : std::optional(Lsn{runs.front().epoch, runs.front().first});
  }

  [[nodiscard]] std::vector<StreamSurvey::Cut> SkipsOf(RangeId range) const {
    const auto cuts = survey_.cuts.find(range);
    auto skips = cuts == survey_.cuts.end() ? std::vector<StreamSurvey::Cut>() : cuts->second;
    std::erase_if(skips, [](const StreamSurvey::Cut& cut) { return cut.reset; });
    return skips;
  }

  // A letter for each slot that has been in reach, and then a row for each that is in use.
  [[nodiscard]] std::string SegmentTable() const {
    constexpr size_t kMapWidth = 64;
    std::string map(survey_.scan.anchor.slot_limit, '.');
    TextTable table({">SEGMENT", ">SLOT", ">OFFSET", "STATE", ">RECORDS", ">BYTES"});
    for (const auto& [generation, slot] : survey_.scan.segments) {
      map.at(slot) = *StateOf(generation);
      table.Add({std::to_string(generation), std::to_string(slot),
                 std::to_string(survey_.geometry().SlotOffset(slot)), StateOf(generation),
                 std::to_string(TallyOf(generation).records),
                 FormatSize(TallyOf(generation).bytes)});
    }
    std::string text = fmt::format("{} of {} slots are free (.)\n",
                                   survey_.geometry().segment_count - survey_.scan.segments.size(),
                                   survey_.geometry().segment_count);
    for (size_t at = 0; at < map.size(); at += kMapWidth) {
      text += "  " + map.substr(at, kMapWidth) + "\n";
    }
    return survey_.scan.segments.empty() ? text : text + "\n" + table.Render();
  }

  [[nodiscard]] std::string RangeTable() const {
    TextTable table(
        {">RANGE", ">FIRST", ">LST", ">CMT", ">RELEASED", ">PROMISED", "SOUND", "SKIPPED"});
    for (const auto& [id, range] : survey_.contents.ranges) {
      std::vector<std::string> skips;
      for (const StreamSurvey::Cut& skip : SkipsOf(id)) {
        skips.push_back(ToString(skip.first) + "-" + ToString(skip.last));
      }
      const auto first = FirstOf(range);
      const char* sound = range.hard_state.acks_from_memory ? "until a crash" : "yes";
      table.Add({std::to_string(Raw(id)), first ? ToString(*first) : "-", ToString(range.last),
                 std::to_string(range.committed), std::to_string(range.released),
                 std::to_string(Raw(range.hard_state.promised)),
                 range.hard_state.sound ? sound : "no",
                 skips.empty() ? "-" : fmt::format("{}", fmt::join(skips, " "))});
    }
    return survey_.contents.ranges.empty() ? "no ranges\n" : table.Render();
  }

  void WriteRange(JsonWriter& json, RangeId id, const wal::RangeState& range) const {
    json.Object().Field("id", id).Field("stream", survey_.geometry().stream).Key("first");
    const auto first = FirstOf(range);
    first ? json.Value(*first) : json.Value(nullptr);
    json.Field("lst", range.last).Field("cmt", range.committed).Field("released", range.released);
    json.Field("promised", range.hard_state.promised).Field("sound", range.hard_state.sound);
    json.Field("acks_from_memory", range.hard_state.acks_from_memory).Key("skipped").Array();
    for (const StreamSurvey::Cut& skip : SkipsOf(id)) {
      json.Object().Field("first", skip.first).Field("last", skip.last).End();
    }
    json.End().End();
  }

  const StreamSurvey& survey_;
  wal::Generation pinned_ = UINT64_MAX;  // The oldest segment with a record that is not released.
  std::vector<uint32_t> pinners_;
};

std::string LogInfoAsText(const LogSurvey& survey) {
  const LogIdentity& identity = survey.superblock().identity;
  TextTable table;
  table.Add({"log", survey.device->path()});
  table.Add({"id", ToString(identity.id)});
  table.Add({"owner", identity.owner
                          ? fmt::format("{}, data directory {}", wal::Describe(*identity.owner),
                                        ToString(identity.owner->directory))
                          : "none yet"});
  table.Add({"geometry", DescribeGeometry(survey.superblock().geometry)});
  std::string text = table.Render();
  for (const StreamSurvey& stream : survey.streams) {
    text += StreamReport(stream).Text();
  }
  return text;
}

std::string LogInfoAsJson(const LogSurvey& survey) {
  const std::vector<StreamReport> reports(survey.streams.begin(), survey.streams.end());
  uint64_t pinned_bytes = 0;
  for (const StreamReport& report : reports) {
    pinned_bytes += report.PinnedBytes();
  }
  JsonWriter json;
  WriteLogIdentity(json.Object(), survey.device->path(), survey.superblock());
  json.Field("damaged", survey.damaged()).Field("pinned_bytes", pinned_bytes);
  for (const auto& [key, write] : {std::pair("tail_pinned_by", &StreamReport::WritePinners),
                                   std::pair("segments", &StreamReport::WriteSegments),
                                   std::pair("ranges", &StreamReport::WriteRanges)}) {
    json.Key(key).Array();
    for (const StreamReport& report : reports) {
      (report.*write)(json);
    }
    json.End();
  }
  return json.End().Line();
}

struct LogInfoRequest {
  std::string path;
  bool json = false;
};

}  // namespace

void AddLogInfo(Command& log) {
  Command& command = log.Subcommand("info", "Show a log's owner, segments and ranges");
  auto& request = command.Keep<LogInfoRequest>();
  DeclareSurveyArguments(command, request.path, request.json);
  command.Example("spin-admin log info /dev/nvme1n1");
  command.Action([&request]() -> Status {
    SPIN_ASSIGN(const LogSurvey survey, LogSurvey::Take(request.path));
    Print(request.json ? LogInfoAsJson(survey) : LogInfoAsText(survey));
    survey.WarnOfHoles();
    return {};
  });
}

}  // namespace spinnaker
