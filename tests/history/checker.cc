#include "tests/history/checker.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <utility>

#include "tests/history/replay.h"
#include "tests/history/row_model.h"

namespace spinnaker::history {
namespace {

constexpr size_t kMaxViolations = 10;

class Checker {
 public:
  explicit Checker(const History& history)
      : history_(&history), versions_(history.operations().size() + 1) {}

  Findings Run() {
    FindVersions();
    Count();
    std::map<uint32_t, std::vector<Placed>> ranges;
    std::vector<std::vector<const Operation*>> hidden(history_->rows().size());
    for (const Operation& operation : history_->operations()) {
      const Version version = versions_[operation.id];
      if (version != 0 || operation.answered()) {
        ranges[history_->rows().at(operation.row).range].push_back(
            {&operation, version != 0 ? version : operation.sequence, version != 0});
      } else if (operation.kind == Kind::kWrite && operation.fate == Fate::kUnknown) {
        hidden.at(operation.row).push_back(&operation);
      }
    }
    std::vector<std::vector<Placed>> rows(hidden.size());
    for (auto& [range, steps] : ranges) {
      std::ranges::stable_sort(steps, {}, &Placed::position);
      CheckWriteOrder(steps);
      CheckRealTime(steps);
      for (const Placed& step : steps) {
        rows[step.operation->row].push_back(step);
      }
    }
    for (size_t row = 0; row < rows.size(); ++row) {
      if (auto violation = history_->rows()[row].every_kind
                               ? ReplayEveryKind(rows[row], hidden[row])
                               : Replay(rows[row], std::move(hidden[row]))) {
        Report(violation->breach, std::move(violation->detail));
      }
    }
    return std::move(findings_);
  }

 private:
  void Report(Breach breach, std::string detail) {
    if (findings_.violations.size() < kMaxViolations) {
      findings_.violations.push_back({breach, std::move(detail)});
    }
  }

  void Report(Breach breach, const Operation& one, const char* relation, const Operation& other) {
    Report(breach, fmt::format("{}; {} {}", one.Describe(), relation, other.Describe()));
  }

  // A write's version is in its acknowledgement, and beside its value in each read.
  void FindVersions() {
    for (const Operation& write : history_->operations()) {
      if (write.kind == Kind::kWrite && write.fate == Fate::kDone) {
        versions_[write.id] = write.sequence;
      }
    }
    for (const Operation& read : history_->operations()) {
      for (size_t column = 0; column < kColumns; ++column) {
        if (read.kind != Kind::kWrite && read.columns[column].writer != kNobody) {
          TraceValue(read, column);
        }
      }
    }
  }

  void TraceValue(const Operation& read, size_t column) {
    const Access& found = read.columns[column];
    if (found.writer == kAdders && history_->rows()[read.row].every_kind) {
      return;  // The replay works out which additions made it.
    }
    const Operation* write = history_->Find(found.writer);
    if (write == nullptr || write->row != read.row || found.version.value_or(0) == 0 ||
        write->columns[column].effect != Effect::kPut) {
      Report(Breach::kPhantomValue, read.Describe() + "; but nobody wrote that");
    } else if (write->fate != Fate::kDone && write->fate != Fate::kUnknown) {
      Report(Breach::kPhantomValue, read, "but that is the value of", *write);
    } else if (versions_[write->id] == 0) {
      versions_[write->id] = *found.version;
    } else if (versions_[write->id] != found.version) {
      Report(Breach::kAppliedTwice,
             fmt::format("{}; but version {} was given to {}", read.Describe(),
                         versions_[write->id], write->Describe()));
    }
  }

  void Count() {
    std::vector<Duration> acknowledged_at;
    for (const Operation& operation : history_->operations()) {
      if (operation.kind != Kind::kWrite) {
        ++(operation.fate != Fate::kDone         ? findings_.failed_reads
           : operation.kind == Kind::kStrongRead ? findings_.strong_reads
                                                 : findings_.timeline_reads);
      } else if (operation.fate == Fate::kDone) {
        acknowledged_at.push_back(operation.ended_at);
      } else if (operation.fate == Fate::kUnknown) {
        ++findings_.unknown;
        findings_.unknown_seen += versions_[operation.id] != 0 ? 1 : 0;
      } else {
        ++(operation.answered() ? findings_.conflicts : findings_.not_applied);
      }
    }
    findings_.acknowledged = acknowledged_at.size();
    std::ranges::sort(acknowledged_at);
    for (size_t index = 1; index < acknowledged_at.size(); ++index) {
      findings_.longest_gap =
          std::max(findings_.longest_gap, acknowledged_at[index] - acknowledged_at[index - 1]);
    }
  }

  void CheckWriteOrder(const std::vector<Placed>& steps) {
    const Placed* previous = nullptr;
    std::map<std::pair<uint32_t, uint32_t>, const Operation*> latest;  // By client and row.
    for (const Placed& step : steps) {
      if (!step.applies) {
        continue;
      }
      const Operation& write = *step.operation;
      if (previous != nullptr && previous->sequence == step.sequence) {
        Report(Breach::kSequenceReused, write, "but that is the sequence of", *previous->operation);
      }
      previous = &step;
      const Operation* before = std::exchange(latest[{write.client, write.row}], &write);
      if (before != nullptr && before->start > write.start && write.fate == Fate::kDone) {
        Report(Breach::kWritesReordered, write, "but it was applied after", *before);
      }
    }
  }

  // Walks backwards, and keeps the first to end among the steps with later positions.
  void CheckRealTime(const std::vector<Placed>& steps) {
    const Placed* first = nullptr;
    std::map<uint32_t, const Placed*> first_of_client;
    const auto keep_first = [](const Placed*& kept, const Placed& step) {
      kept = kept == nullptr || step.end() < kept->end() ? &step : kept;
    };
    size_t later = steps.size();
    for (size_t index = steps.size(); index-- > 0;) {
      for (; steps[later - 1].position() > steps[index].position(); --later) {
        keep_first(first, steps[later - 1]);
        keep_first(first_of_client[steps[later - 1].operation->client], steps[later - 1]);
      }
      const Operation& operation = *steps[index].operation;
      const bool timeline = operation.kind == Kind::kTimelineRead;
      const Placed* rival = timeline ? first_of_client[operation.client] : first;
      if (rival != nullptr && rival->end() < operation.start) {
        Report(timeline ? Breach::kTimelineBackwards : Breach::kStale, operation,
               "but it began after the end of", *rival->operation);
      }
    }
  }

  const History* history_;
  std::vector<Version> versions_;  // By operation; 0 unless it is known to have applied.
  Findings findings_;
};

}  // namespace

const char* NameOf(Breach breach) {
  constexpr std::array kBreachNames{
      "phantom value",      "applied twice",    "sequence reused", "stale answer",
      "timeline went back", "writes reordered", "lost write",      "wrong read",
      "wrong condition",    "wrong total",      "wrong result",    "not linearizable",
  };
  return kBreachNames.at(Raw(breach));
}

Findings Check(const History& history) { return Checker(history).Run(); }

void CheckTotal(uint64_t total, Findings& findings) {
  if (total != findings.acknowledged + findings.unknown_seen) {
    findings.violations.push_back(
        {Breach::kWrongTotal,
         fmt::format(
             "the counter is {} after {} acknowledged increments and {} that were only seen", total,
             findings.acknowledged, findings.unknown_seen)});
  }
}

}  // namespace spinnaker::history
