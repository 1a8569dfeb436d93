// `range recover`: the operator's way out when rule 8 has left a range without a majority.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <tuple>

#include "engine/base/text.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct RecoverOptions {
  LinkOptions link;
  uint32_t range = 0;
  bool yes = false;
  bool discard_damaged = false;
  Duration wait = std::chrono::minutes(10);
};

Result<SurveyedReplica> ChooseSource(const Survey& survey, const RangeRoute& range) {
  const uint32_t id = Raw(range.id);
  if (const SurveyedNode* leader = survey.Leader(range)) {
    return Fail(Code::kInvalid,
                fmt::format("range {} is led by {}, and needs no recovery", id, leader->name));
  }
  std::vector<SurveyedReplica> copies = survey.Cohort(range);
  std::erase_if(copies, [](const SurveyedReplica& copy) { return copy.report == nullptr; });
  if (copies.size() < MajorityOf(range)) {
    return Fail(
        Code::kUnavailable,
        fmt::format("only {} of the {} replicas of range {} are running; start the others, and "
                    "give one whose disk is lost an empty data directory under its old name",
                    copies.size(), range.cohort.size(), id));
  }
  std::erase_if(copies, [](const SurveyedReplica& copy) { return copy.report->damaged; });
  const size_t sound =
      std::ranges::count_if(copies, [](const SurveyedReplica& copy) { return copy.report->sound; });
  if (sound >= MajorityOf(range)) {
    return Fail(Code::kInvalid,
                fmt::format("range {} has {} sound replicas, enough to elect a leader with nothing "
                            "lost; 'spin-admin cluster status' shows what keeps them from it",
                            id, sound));
  }
  if (copies.empty()) {
    return Fail(
        Code::kCorrupt,
        fmt::format(
            "every running replica of range {} is damaged; 'spin-admin sstable verify' shows where",
            id));
  }
  std::erase_if(copies, [](const SurveyedReplica& copy) { return copy.report->missed_split; });
  if (copies.empty()) {
    return Fail(Code::kUnavailable,
                fmt::format("every intact, running replica of range {} is from before its last "
                            "split; start another, on an empty data directory if its disk is lost",
                            id));
  }
  return std::ranges::max(copies, {}, [](const SurveyedReplica& copy) {
    return std::tuple(copy.report->last, copy.report->sound);
  });
}

std::string DescribeRecovery(const Survey& survey, const RangeRoute& range,
                             const SurveyedReplica& source) {
  TextTable table({"NODE", "COPY", ">COMMITTED", ">LAST"});
  std::string remarks;
  for (const auto& [node, report] : survey.Cohort(range)) {
    if (report == nullptr) {
      table.Add({node->name, "not running"});
      remarks += fmt::format(
          "\nIf {} still has its data, start it instead: it may hold those writes.", node->name);
    } else {
      const char* state = report->sound ? "sound" : "may have forgotten";
      if (report->missed_split) {
        state = "outdated";
        remarks += fmt::format(
            "\nThe copy on {} is from before the range's last split, so it cannot be "
            "used. To keep its rows, copy its data directory first.",
            node->name);
      }
      table.Add({node->name, report->damaged ? "damaged" : state, ToString(report->committed),
                 ToString(report->last)});
    }
  }
  return fmt::format(
      "{}\nRange {} would reopen from the copy on {}, which replaces all others.\n"
      "Any write after LSN {} will be lost, even if it was acknowledged.{}",
      table.Render(), Raw(range.id), source.node->name, ToString(source.report->last), remarks);
}

// Recovery deletes every other copy, and a damaged one may be all that is left of most rows.
Status CheckDamagedCopies(const Survey& survey, const RangeRoute& range,
                          const SurveyedReplica& source) {
  for (const auto& [node, report] : survey.Cohort(range)) {
    if (report != nullptr && report->damaged && report->last > source.report->last) {
      return Fail(
          Code::kInvalid,
          fmt::format("nothing was changed: the copy on {} is damaged, but has writes that the one "
                      "on {} lacks, and it would be deleted. Copy its data directory, from which "
                      "'spin-admin sstable dump' prints what can still be read, and then give "
                      "--discard-damaged",
                      node->name, source.node->name));
    }
  }
  return {};
}

// A copy cannot know how far the lost ones had got. No range averages a million writes a second,
// so the microseconds since 2026 lie above that, also after an earlier recovery.
Sequence SequenceFloor() {
  using std::chrono::microseconds;
  constexpr std::chrono::sys_days kOrigin = std::chrono::year(2026) / 1 / 1;
  const auto since = std::chrono::floor<microseconds>(std::chrono::system_clock::now() - kOrigin);
  return std::max(since, microseconds::zero()).count();
}

Status ConfirmRecovery(const RecoverOptions& options) {
  return options.yes || AskForYes()
             ? Status()
             : Fail(Code::kInvalid, "nothing was changed; to accept this loss, give --yes");
}

// A takeover that times out, as on a busy machine, is dropped by the node. So it is asked again,
// for as long as the copy that the operator agreed to is the best: a better one may have come back.
Status TakeOver(ClusterLink& link, const RangeRoute& range, const SurveyedReplica& agreed,
                Duration wait) {
  constexpr std::chrono::seconds kAskAgainAfter{3};
  const Instant deadline = link.Now() + wait;
  const Instant may_stand_by = link.Now() + std::min(wait / 2, link.options().timeout);
  std::optional<Instant> asked;
  do {
    const Result<Survey> survey = Survey::Take(link);
    if (asked && survey && survey->Leader(range) != nullptr) {
      return {};
    }
    const auto best =
        survey.and_then([&range](const Survey& now) { return ChooseSource(now, range); });
    const bool unchanged =
        best && best->node->name == agreed.node->name && best->report->last == agreed.report->last;
    if (!asked && !unchanged) {
      return Fail(Code::kUnavailable,
                  "the replicas have changed meanwhile, so nothing was done; run this again");
    }
    if (unchanged && (!asked || link.Now() > *asked + kAskAgainAfter)) {
      const std::string arguments =
          fmt::format(R"({{"range":{},"floor":{}}})", Raw(range.id), SequenceFloor());
      const AdminAnswer answer =
          link.Ask({best->node->address, "recover", arguments}, link.options().timeout);
      if (!asked && answer.outcome == Outcome::kRetry && link.Now() < may_stand_by) {
        continue;  // It has only just started.
      }
      if (!asked) {
        SPIN_TRY(answer.text);
      }
      asked = link.Now();
    }
  } while (link.PauseBefore(deadline));
  return Fail(Code::kUnknown, fmt::format("recovery has begun, but range {} does not serve after "
                                          "{}; watch 'spin-admin cluster status'",
                                          Raw(range.id), FormatDuration(wait)));
}

Status RecoverRange(const RecoverOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(const Survey survey, Survey::Take(*link));
  SPIN_ASSIGN(const std::vector<RangeRoute> ranges, survey.Select(options.range));
  const RangeRoute& range = ranges.front();
  SPIN_ASSIGN(const SurveyedReplica source, ChooseSource(survey, range));
  Tell(DescribeRecovery(survey, range, source));
  if (!options.discard_damaged) {
    SPIN_TRY(CheckDamagedCopies(survey, range, source));
  }
  SPIN_TRY(ConfirmRecovery(options));
  SPIN_TRY(TakeOver(*link, range, source, options.wait));

  JsonWriter json;
  json.Object()
      .Field("range", range.id)
      .Field("source", source.node->name)
      .Field("last", source.report->last)
      .End();
  Print(options.link.json ? json.Line()
                          : fmt::format("range {} serves again, from the copy on {}\n",
                                        options.range, source.node->name));
  return {};
}

}  // namespace

void AddRangeRecover(Command& range) {
  Command& recover = range.Subcommand(
      "recover", "Reopen a range from its best remaining copy; writes may be lost");
  auto& options = recover.Keep<RecoverOptions>();
  recover.Number("RANGE", options.range, "The range that has no leader", 1).Required();
  options.link.Declare(recover);
  recover.Switch("--yes", options.yes, "Accept the loss without being asked");
  recover.Switch("--discard-damaged", options.discard_damaged,
                 "Go on though a damaged copy has writes that the chosen one lacks");
  recover.Time("--wait", options.wait, "How long the range may take to serve again",
               std::chrono::milliseconds(1));
  recover.Example("spin-admin range recover 2 --nodes 127.0.0.1:7400");
  recover.Action([&options] { return RecoverRange(options); });
}

}  // namespace spinnaker
