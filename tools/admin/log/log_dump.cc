#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "engine/base/cell.h"
#include "engine/base/text.h"
#include "tools/admin/log/log_commands.h"
#include "tools/admin/log/log_survey.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

// "2.30", or a sequence alone, which matches in any epoch.
struct LsnBound {
  std::optional<Epoch> epoch;
  Sequence sequence = 0;

  [[nodiscard]] Lsn For(Lsn lsn) const { return {epoch.value_or(lsn.epoch), sequence}; }

  Status Parse(std::string_view text) {
    const auto number = [](std::string_view digits, uint64_t& value) {
      const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value);
      return error == std::errc() && end == digits.end();
    };
    const size_t dot = text.find('.');
    const bool dotted = dot != std::string_view::npos;
    uint64_t raw_epoch = 0;
    if (!number(text.substr(dotted ? dot + 1 : 0), sequence) ||
        (dotted && !number(text.substr(0, dot), raw_epoch))) {
      return Fail(Code::kInvalid,
                  fmt::format("'{}' is no LSN; write EPOCH.SEQUENCE, as in 2.30, or a sequence",
                              Printable(text)));
    }
    epoch = dotted ? std::optional(Epoch{raw_epoch}) : std::nullopt;
    return {};
  }
};

struct LogDumpRequest {
  std::string path;
  uint32_t range = 0;
  LsnBound from;
  LsnBound to{.sequence = UINT64_MAX};
  std::optional<std::string> key;
  std::optional<std::string> table;
  bool full = false;
  bool json = false;
};

const char* NameOfKind(const wal::Entry& entry) {
  switch (RecordView(entry.bytes).kind()) {
    case RecordKind::kOpenEpoch:
      return "open-epoch";
    case RecordKind::kWrite:
      return "write";
    case RecordKind::kCheck:
      return "check";
    case RecordKind::kDescribe:
      return "describe";
    case RecordKind::kFlush:
      return "flush";
  }
  return "unknown";
}

constexpr std::array kMutationNames{"put", "delete", "delete-row"};
constexpr std::array kResultNames{"applied",  "conflict", "not-integer",
                                  "overflow", "replied",  "reply-dropped"};

// The widths are fixed, since a dump is too long to hold in memory.
void PrintDumpRow(std::string_view range, std::string_view lsn, std::string_view state,
                  std::string_view offset, std::string_view bytes, std::string_view what) {
  Print(fmt::format("{:>5}  {:>14}  {:<9}  {:>11}  {:>8}  {}\n", range, lsn, state, offset, bytes,
                    what));
}

class LogDumper final : public wal::ScanVisitor {
 public:
  LogDumper(const LogDumpRequest& request, const StreamSurvey& survey)
      : request_(request), survey_(survey) {}

  void OnSegment(wal::Generation generation, wal::Slot slot) override { slots_[generation] = slot; }
  void OnGap(wal::Position /*from*/) override {}

  void OnEntry(const wal::Entry& entry, wal::Place start, wal::Position /*last_batch*/) override {
    if (entry.bytes.empty() || (request_.range != 0 && Raw(entry.range) != request_.range) ||
        entry.lsn < request_.from.For(entry.lsn) || entry.lsn > request_.to.For(entry.lsn)) {
      return;
    }
    const RecordView record(entry.bytes);
    is_write_ = record.kind() == RecordKind::kWrite && DecodeWrite(record.body(), write_);
    if (!is_write_) {
      write_.mutations.clear();
    }
    if ((request_.key || request_.table) &&
        std::ranges::none_of(write_.mutations, [&](const Mutation& m) { return Matches(m); })) {
      return;
    }
    const wal::Geometry& geometry = survey_.geometry();
    const uint64_t offset =
        geometry.DeviceOffset(slots_.at(geometry.GenerationOf(start.batch)), start.batch);
    if (request_.json) {
      PrintJson(entry, StateOf(entry, start), offset);
    } else {
      PrintText(entry, StateOf(entry, start), offset);
    }
  }

 private:
  [[nodiscard]] bool Matches(const Mutation& mutation) const {
    const auto name = ParseRowKey(mutation.row);
    return name && name->key == request_.key.value_or(name->key) &&
           name->table == request_.table.value_or(name->table);
  }

  [[nodiscard]] const char* StateOf(const wal::Entry& entry, wal::Place place) const {
    if (const auto cuts = survey_.cuts.find(entry.range); cuts != survey_.cuts.end()) {
      for (const StreamSurvey::Cut& cut : cuts->second) {
        if (std::pair(cut.place.batch, cut.place.offset) > std::pair(place.batch, place.offset) &&
            (cut.reset || cut.first.sequence <= entry.lsn.sequence)) {
          return cut.reset ? "dropped" : "skipped";
        }
      }
    }
    const auto range = survey_.contents.ranges.find(entry.range);
    const bool committed =
        range != survey_.contents.ranges.end() &&
        entry.lsn.sequence <= std::max(range->second.committed, range->second.released);
    return committed ? "committed" : "pending";
  }

  void PrintJson(const wal::Entry& entry, const char* state, uint64_t offset) const {
    JsonWriter json;
    json.Object().Field("range", entry.range).Field("lsn", entry.lsn).Field("state", state);
    json.Field("stream", survey_.geometry().stream);
    json.Field("offset", offset).Field("bytes", entry.bytes.size());
    json.Field("kind", NameOfKind(entry));
    if (is_write_) {
      json.Field("client", ToString(write_.id.client)).Field("request", write_.id.request);
      json.Field("verdict", kResultNames.at(Raw(write_.result)));
      if (write_.result == WriteResult::kReplied) {
        json.Field("reply", write_.reply);
      }
    }
    json.Key("mutations").Array();
    for (const Mutation& mutation : write_.mutations) {
      const RowName name =
          ParseRowKey(mutation.row).value_or(RowName{"", std::string(mutation.row)});
      json.Object().Field("op", kMutationNames.at(Raw(mutation.kind)));
      json.Field("table", name.table).Field("key", name.key);
      if (mutation.kind != MutationKind::kDeleteRow) {
        json.Field("column", mutation.column);
      }
      if (mutation.kind == MutationKind::kPut) {
        json.Field("value", mutation.value);
      }
      json.End();
    }
    Print(json.End().End().Line());
  }

  void PrintText(const wal::Entry& entry, const char* state, uint64_t offset) const {
    std::string what = NameOfKind(entry);
    if (!write_.mutations.empty()) {
      what = Spell(write_.mutations.front());
    } else if (is_write_) {
      what += fmt::format(" with no change: {}", kResultNames.at(Raw(write_.result)));
      what += write_.reply.empty() ? "" : " " + Printable(write_.reply);
    }
    PrintDumpRow(std::to_string(Raw(entry.range)), ToString(entry.lsn), state,
                 std::to_string(offset), std::to_string(entry.bytes.size()), what);
    for (size_t index = 1; index < write_.mutations.size(); ++index) {
      PrintDumpRow("", "", "", "", "", Spell(write_.mutations[index]));
    }
  }

  [[nodiscard]] std::string Spell(const Mutation& mutation) const {
    constexpr size_t kShownBytes = 48;
    std::string text =
        fmt::format("{} {}", kMutationNames.at(Raw(mutation.kind)), DescribeRow(mutation.row));
    if (mutation.kind != MutationKind::kDeleteRow) {
      text += " " + Printable(mutation.column);
    }
    if (mutation.kind == MutationKind::kPut) {
      const auto shown = request_.full ? mutation.value : mutation.value.substr(0, kShownBytes);
      text += " = " + Printable(shown);
      if (shown.size() < mutation.value.size()) {
        text += fmt::format("... ({} bytes)", mutation.value.size());
      }
    }
    return text;
  }

  const LogDumpRequest& request_;
  const StreamSurvey& survey_;
  std::map<wal::Generation, wal::Slot> slots_;
  Write write_;
  bool is_write_ = false;
};

// A record's state depends on what comes after it, so the log is read twice.
Status RunLogDump(const LogDumpRequest& request) {
  SPIN_ASSIGN(const LogSurvey survey, LogSurvey::Take(request.path));
  if (!request.json) {
    PrintDumpRow("RANGE", "LSN", "STATE", "OFFSET", "BYTES", "RECORD");
  }
  for (const StreamSurvey& stream : survey.streams) {
    LogDumper dumper(request, stream);
    SPIN_TRY(wal::ScanLog(*survey.device, stream.superblock, {stream.scan.end, true}, dumper));
  }
  survey.WarnOfHoles();
  return {};
}

}  // namespace

void AddLogDump(Command& log) {
  Command& command =
      log.Subcommand("dump", "List records in log order, each as committed, pending or skipped");
  auto& request = command.Keep<LogDumpRequest>();
  const auto bound = [&](const char* flag, LsnBound& target, const char* help) {
    command.Custom(
               flag, [&target](std::string_view text) { return target.Parse(text); }, help)
        .Placeholder("LSN");
  };
  const auto name = [&](const char* flag, std::optional<std::string>& target, const char* help) {
    const auto set = [&target](std::string_view text) {
      target = text;
      return Status();
    };
    command.Custom(flag, set, help).Placeholder("NAME");
  };
  DeclareSurveyArguments(command, request.path, request.json);
  command.Number("--range", request.range, "Only this range (default: all)", 1).shown_default = "";
  bound("--from", request.from, "The first LSN, as EPOCH.SEQUENCE or a sequence alone");
  bound("--to", request.to, "The last LSN");
  name("--key", request.key, "Only writes to this key");
  name("--table", request.table, "Only writes to this table");
  command.Switch("--full", request.full,
                 "Do not shorten values; JSON, one line a record, never does");
  command.Example("spin-admin log dump /dev/nvme1n1 --range 2 --from 3.100 --to 3.200");
  command.Example("spin-admin log dump /var/lib/spinnaker --key alice --json");
  command.Action([&request] { return RunLogDump(request); });
}

}  // namespace spinnaker
