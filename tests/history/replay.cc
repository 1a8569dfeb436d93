#include "tests/history/replay.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <tuple>

namespace spinnaker::history {
namespace {

constexpr Version kHiddenVersion = std::numeric_limits<Version>::max();
constexpr size_t kMaxChoices = 500'000;

// Whether `step` could have been answered as it was, had `column` held `version`.
bool Agrees(const Placed& step, size_t column, Version version) {
  const Operation& operation = *step.operation;
  const std::optional<Version>& named = operation.columns[column].version;
  if (operation.fate == Fate::kConflict) {
    return column != operation.failed_column || named != version;
  }
  return !named || *named == version;
}

bool Overwrites(const Placed& step, size_t column) {
  return step.applies && step.operation->columns[column].effect != Effect::kNone;
}

// Hidden writes that can explain less are tried first, which saves the others for later.
int PowerOf(const Operation* write) {
  int power = 0;
  for (const Access& access : write->columns) {
    power += access.effect != Effect::kNone ? 1 : 0;
    power -= access.version.value_or(0) != 0 ? int{kColumns} : 0;
  }
  return power;
}

// A depth-first search that branches only where a step ahead contradicts the row as it stands, so
// a history that needs no hidden write takes linear time.
class RowSearch {
 public:
  RowSearch(const std::vector<Placed>& steps, std::vector<const Operation*> hidden)
      : steps_(&steps), hidden_(std::move(hidden)), first_end_(steps.size() + 1, kNever) {
    std::ranges::stable_sort(hidden_, {}, PowerOf);
    for (size_t index = steps.size(); index-- > 0;) {
      first_end_[index] = std::min(first_end_[index + 1], steps[index].end());
    }
  }

  std::optional<Violation> Run() {
    State start{.used = std::vector<bool>(hidden_.size())};
    for (size_t column = 0; column < kColumns; ++column) {
      SetCell(start, column, 0);
    }
    choices_.push_back(start);
    while (!choices_.empty() && tried_.size() < kMaxChoices) {
      State state = std::move(choices_.back());
      choices_.pop_back();
      if (Advance(state)) {
        return std::nullopt;
      }
      if (!furthest_ || state.next > furthest_->next) {
        furthest_ = std::move(state);
      }
    }
    return Explain(*furthest_);
  }

 private:
  // What the steps up to a column's next write make of its present version.
  enum class Outlook : uint8_t { kFine, kNeedsHiddenWrite, kHopeless };

  struct State {
    size_t next = 0;
    std::array<Version, kColumns> cells{};
    std::vector<bool> used;
    std::array<Outlook, kColumns> outlook{};

    bool operator<(const State& other) const {
      return std::tie(next, cells, used) < std::tie(other.next, other.cells, other.used);
    }
  };

  void SetCell(State& state, size_t column, Version version) const {
    state.cells[column] = version;
    state.outlook[column] = Outlook::kFine;
    for (size_t index = state.next; !hidden_.empty() && index < steps_->size(); ++index) {
      const Placed& step = (*steps_)[index];
      if (!Agrees(step, column, version)) {
        const bool helps = Agrees(step, column, 0) || Agrees(step, column, kHiddenVersion);
        state.outlook[column] = helps ? Outlook::kNeedsHiddenWrite : Outlook::kHopeless;
        return;
      }
      if (Overwrites(step, column)) {
        return;
      }
    }
  }

  void Apply(State& state, const Operation& write, Version version) const {
    for (size_t column = 0; column < kColumns; ++column) {
      if (const Effect effect = write.columns[column].effect; effect != Effect::kNone) {
        SetCell(state, column, effect == Effect::kPut ? version : 0);
      }
    }
  }

  // Goes on without further hidden writes, and notes where one might have helped.
  bool Advance(State& state) {
    while (state.next < steps_->size()) {
      if (std::ranges::count(state.outlook, Outlook::kNeedsHiddenWrite) > 0) {
        if (!tried_.insert(state).second) {
          return false;
        }
        Branch(state);
      }
      const Placed& step = (*steps_)[state.next];
      if (Disagreement(state)) {
        return false;
      }
      ++state.next;
      if (step.applies) {
        Apply(state, *step.operation, step.sequence);
      }
    }
    return true;
  }

  void Branch(const State& state) {
    const Placed& step = (*steps_)[state.next];
    const Sequence before = state.next == 0 ? 0 : (*steps_)[state.next - 1].sequence;
    if (step.sequence <= before + (step.applies ? 1 : 0)) {
      return;
    }
    for (size_t index = hidden_.size(); index-- > 0;) {
      const Operation& write = *hidden_[index];
      if (state.used[index] || write.start > first_end_[state.next] || !MayHelp(state, write)) {
        continue;
      }
      State choice = state;
      choice.used[index] = true;
      Apply(choice, write, kHiddenVersion);
      if (choice.cells != state.cells &&
          std::ranges::count(choice.outlook, Outlook::kHopeless) <=
              std::ranges::count(state.outlook, Outlook::kHopeless)) {
        choices_.push_back(std::move(choice));
      }
    }
  }

  // A hidden write's condition that a cell be absent is taken to hold, since another hidden write
  // may have seen to that.
  static bool MayHelp(const State& state, const Operation& write) {
    bool helps = false;
    for (size_t column = 0; column < kColumns; ++column) {
      const Access& access = write.columns[column];
      if (access.version.value_or(0) != 0 && access.version != state.cells[column]) {
        return false;
      }
      helps |=
          access.effect != Effect::kNone && state.outlook[column] == Outlook::kNeedsHiddenWrite;
    }
    return helps;
  }

  [[nodiscard]] std::optional<size_t> Disagreement(const State& state) const {
    for (size_t column = 0; column < kColumns; ++column) {
      if (!Agrees((*steps_)[state.next], column, state.cells[column])) {
        return column;
      }
    }
    return std::nullopt;
  }

  [[nodiscard]] Violation Explain(const State& state) const {
    const size_t column = Disagreement(state).value_or(0);
    const Operation& operation = *(*steps_)[state.next].operation;
    Violation violation{Breach::kWrongCondition, operation.Describe()};
    const Placed* last_write = nullptr;
    for (size_t index = 0; index < state.next; ++index) {
      last_write = Overwrites((*steps_)[index], column) ? &(*steps_)[index] : last_write;
    }
    if (operation.kind != Kind::kWrite) {
      const bool older = last_write != nullptr &&
                         operation.columns[column].version.value_or(0) < last_write->sequence;
      violation.breach = older ? Breach::kLostWrite : Breach::kWrongRead;
    }
    violation.detail += last_write == nullptr
                            ? fmt::format("; but c{} had not been written", column)
                            : fmt::format("; but c{} was last written at sequence {} by {}", column,
                                          last_write->sequence, last_write->operation->Describe());
    if (!choices_.empty()) {
      violation.detail += "; the search among the writes of unknown outcome was cut short";
    }
    return violation;
  }

  const std::vector<Placed>* steps_;
  std::vector<const Operation*> hidden_;
  std::vector<Tick> first_end_;  // Among the steps from each index on.
  std::vector<State> choices_;
  std::set<State> tried_;
  std::optional<State> furthest_;
};

}  // namespace

std::optional<Violation> Replay(const std::vector<Placed>& steps,
                                std::vector<const Operation*> hidden) {
  return RowSearch(steps, std::move(hidden)).Run();
}

}  // namespace spinnaker::history
