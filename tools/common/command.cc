#include "tools/common/command.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numeric>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

template <typename T>
Result<T> ParseNumeral(std::string_view text, std::string_view kind) {
  T value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) {
    return Fail(Code::kInvalid, fmt::format("'{}' is not {}", Printable(text), kind));
  }
  return value;
}

Error OutOfBounds(std::string_view text, std::string_view side, std::string_view bound) {
  return {Code::kInvalid,
          fmt::format("{} is out of range; give at {} {}", Printable(text), side, bound)};
}

size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({replaced, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

Argument& Argument::Required() {
  required = true;
  return *this;
}

Argument& Argument::Environment(std::string variable) {
  environment = std::move(variable);
  return *this;
}

Argument& Argument::Placeholder(std::string text) {
  placeholder = std::move(text);
  return *this;
}

Command& Command::Subcommand(std::string name, std::string summary) {
  return subcommands_.emplace_back(std::move(name), std::move(summary));
}

Command& Command::Example(std::string line) {
  examples_.push_back(std::move(line));
  return *this;
}

Command& Command::Action(std::function<Status()> action) {
  action_ = std::move(action);
  return *this;
}

Argument& Command::Add(Argument argument) { return arguments_.emplace_back(std::move(argument)); }

Argument& Command::Custom(std::string name, std::function<Status(std::string_view)> set,
                          std::string help) {
  return Add({std::move(name), std::move(help), Argument::Kind::kOne, "TEXT", "", std::move(set)});
}

Argument& Command::Switch(std::string name, bool& target, std::string help) {
  const auto set = [&target](std::string_view text) -> Status {
    if (text != "true" && text != "false") {
      return Fail(Code::kInvalid, fmt::format("'{}' is neither true nor false", Printable(text)));
    }
    target = text == "true";
    return {};
  };
  return Add({std::move(name), std::move(help), Argument::Kind::kSwitch, "", "", set});
}

Argument& Command::Text(std::string name, std::string& target, std::string help) {
  const auto set = [&target](std::string_view text) {
    target = text;
    return Status();
  };
  return Add({std::move(name), std::move(help), Argument::Kind::kOne, "TEXT", target, set});
}

Argument& Command::Real(std::string name, double& target, std::string help) {
  const auto set = [&target](std::string_view text) -> Status {
    SPIN_ASSIGN(target, ParseNumeral<double>(text, "a number"));
    return {};
  };
  const std::string shown = target == 0 ? "" : fmt::to_string(target);
  return Add({std::move(name), std::move(help), Argument::Kind::kOne, "X", shown, set});
}

Argument& Command::Time(std::string name, Duration& target, std::string help, Duration least) {
  const auto set = [&target, least](std::string_view text) -> Status {
    SPIN_ASSIGN(const Duration value, ParseDuration(text));
    if (value < least) {
      return Fail(OutOfBounds(text, "least", FormatDuration(least)));
    }
    target = value;
    return {};
  };
  const std::string shown = target == Duration() ? "" : FormatDuration(target);
  return Add({std::move(name), std::move(help), Argument::Kind::kOne, "TIME", shown, set});
}

Argument& Command::List(std::string name, std::vector<std::string>& target, std::string help) {
  const std::string shown = fmt::format("{}", fmt::join(target, ","));
  Argument& argument = Rest(std::move(name), target, std::move(help));
  argument.shown_default = shown;
  argument.set = [add = std::move(argument.set)](std::string_view text) -> Status {
    for (size_t comma = 0; (comma = text.find(',')) != std::string_view::npos;) {
      SPIN_TRY(add(text.substr(0, comma)));
      text.remove_prefix(comma + 1);
    }
    return add(text);
  };
  return argument.Placeholder("A[,B...]");
}

Argument& Command::Rest(std::string name, std::vector<std::string>& target, std::string help) {
  const auto set = [&target, first = true](std::string_view text) mutable {
    if (std::exchange(first, false)) {
      target.clear();
    }
    target.emplace_back(text);
    return Status();
  };
  return Add({std::move(name), std::move(help), Argument::Kind::kMany, "TEXT", "", set});
}

Argument& Command::Quantity(std::string name, std::string help, Bounds bounds,
                            std::function<void(uint64_t)> store) {
  const auto show = [bounds](uint64_t value) {
    return bounds.bytes ? FormatSize(value) : std::to_string(value);
  };
  const auto set = [bounds, show, store = std::move(store)](std::string_view text) -> Status {
    SPIN_ASSIGN(const uint64_t value,
                bounds.bytes ? ParseSize(text) : ParseNumeral<uint64_t>(text, "a whole number"));
    if (value < bounds.least) {
      return Fail(OutOfBounds(text, "least", show(bounds.least)));
    }
    if (value > bounds.most) {
      return Fail(OutOfBounds(text, "most", show(bounds.most)));
    }
    store(value);
    return {};
  };
  const bool no_default = bounds.current == 0 || bounds.current >= (uint64_t{1} << 62);
  return Add({std::move(name), std::move(help), Argument::Kind::kOne, bounds.bytes ? "SIZE" : "N",
              no_default ? "" : show(bounds.current), set});
}

Argument& Command::OneOf(std::string name, std::string help, const std::vector<std::string>& words,
                         std::string current, std::function<void(size_t)> store) {
  const auto set = [words, store = std::move(store)](std::string_view text) -> Status {
    const auto found = std::ranges::find(words, text);
    if (found == words.end()) {
      return Fail(Code::kInvalid,
                  fmt::format("'{}' is not one of {}", Printable(text), fmt::join(words, ", ")));
    }
    store(static_cast<size_t>(found - words.begin()));
    return {};
  };
  return Add({std::move(name), std::move(help), Argument::Kind::kOne,
              fmt::format("{}", fmt::join(words, "|")), std::move(current), set});
}

int ExitStatus(Code code) {
  switch (code) {
    case Code::kNotFound:
    case Code::kCorrupt:
      return 1;
    case Code::kInvalid:
    case Code::kExists:
      return 2;
    case Code::kConflict:
      return 3;
    case Code::kUnavailable:
    case Code::kIo:
    case Code::kNoSpace:
    case Code::kCold:
      return 4;
    case Code::kUnknown:
      break;
  }
  return 5;
}

std::string Suggestion(std::string_view typed, const std::vector<std::string>& known) {
  const std::string* nearest = nullptr;
  size_t best = std::max<size_t>(2, typed.size() / 3) + 1;
  for (const std::string& name : known) {
    const bool part = typed.size() >= 4 && name.find(typed) != std::string::npos;
    const size_t distance = std::min(EditDistance(typed, name), part ? size_t{2} : best);
    if (distance < best) {
      best = distance;
      nearest = &name;
    }
  }
  return nearest == nullptr ? "" : fmt::format("; did you mean {}?", *nearest);
}

}  // namespace spinnaker
