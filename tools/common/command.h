#pragma once

#include <concepts>
#include <cstdint>
#include <functional>
#include <limits>
#include <list>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/result.h"

// The command line of every program.
//
//   Command& info = log.Subcommand("info", "Show what a log holds");
//   auto& options = info.Keep<InfoOptions>();
//   info.Text("PATH", options.path, "The log").Required();
//   info.Switch("--json", options.json, "Print JSON");
//   info.Example("spin-admin log info data/log");
//   info.Action([&options] { return ShowLog(options); });
//
// A name that starts with a dash is a flag, which may also follow the subcommands below its own.
// Any other name is a positional. Values arrive byte for byte, and `--` ends the flags. What a
// target holds when it is declared is its default, and --help shows it.
namespace spinnaker {

// A flag or a positional.
struct Argument {
  enum class Kind : uint8_t { kSwitch, kOne, kMany };

  Argument& Required();
  Argument& Environment(std::string variable);  // Supplies the value if the command line does not.
  Argument& Placeholder(std::string text);      // What --help calls the value, as in "HOST:PORT".

  std::string name;
  std::string help;
  Kind kind = Kind::kOne;
  std::string placeholder;
  std::string shown_default;
  std::function<Status(std::string_view)> set;
  std::string environment;
  bool required = false;
  bool given = false;  // Known by the time that the action runs.
};

// A program or one of its subcommands. The references that it returns last as long as it does.
class Command {
 public:
  Command(std::string name, std::string summary)
      : name_(std::move(name)), summary_(std::move(summary)) {}

  Command& Subcommand(std::string name, std::string summary);
  Command& Example(std::string line);  // A parent without examples shows those of its subcommands.

  // Runs if this is the last command named. An error's message goes to standard error, unless it is
  // empty, and its code decides the exit status.
  Command& Action(std::function<Status()> action);

  // A place for the targets of this command's arguments.
  template <typename T>
  T& Keep() {
    auto kept = std::make_shared<T>();
    kept_.push_back(kept);
    return *kept;
  }

  Argument& Switch(std::string name, bool& target, std::string help);
  Argument& Text(std::string name, std::string& target, std::string help);
  Argument& Real(std::string name, double& target, std::string help);
  Argument& Time(std::string name, Duration& target, std::string help, Duration least = {});
  // "a,b,c"; a flag may also be repeated.
  Argument& List(std::string name, std::vector<std::string>& target, std::string help);
  // All remaining positionals, or each value of a repeated flag. Commas mean nothing.
  Argument& Rest(std::string name, std::vector<std::string>& target, std::string help);
  // `set` is called for each value.
  Argument& Custom(std::string name, std::function<Status(std::string_view)> set, std::string help);

  template <std::integral T>
  Argument& Number(std::string name, T& target, std::string help, uint64_t least = 0,
                   uint64_t most = std::numeric_limits<T>::max()) {
    return Quantity(std::move(name), std::move(help), {false, uint64_t(target), least, most},
                    [&target](uint64_t value) { target = static_cast<T>(value); });
  }

  template <std::integral T>
  Argument& Size(std::string name, T& target, std::string help, uint64_t least = 0,
                 uint64_t most = std::numeric_limits<T>::max()) {
    return Quantity(std::move(name), std::move(help), {true, uint64_t(target), least, most},
                    [&target](uint64_t value) { target = static_cast<T>(value); });
  }

  // Choice("--durability", durability, {{"disk", kDisk}, {"memory", kMemory}}, "...")
  template <typename T>
  Argument& Choice(std::string name, T& target, std::vector<std::pair<std::string, T>> choices,
                   std::string help) {
    std::vector<std::string> words;
    std::string current;
    for (const auto& [word, value] : choices) {
      words.push_back(word);
      current = value == target ? word : current;
    }
    return OneOf(std::move(name), std::move(help), words, current,
                 [&target, choices](size_t index) { target = choices[index].second; });
  }

  // Parses the command line, runs the action and returns the exit status. Adds --help and
  // --version.
  int Main(int argc, const char* const* argv);

  [[nodiscard]] std::list<Argument>& arguments() { return arguments_; }

 private:
  friend class CommandParser;

  struct Bounds {
    bool bytes;
    uint64_t current;
    uint64_t least;
    uint64_t most;
  };

  Argument& Add(Argument argument);
  Argument& Quantity(std::string name, std::string help, Bounds bounds,
                     std::function<void(uint64_t)> store);
  Argument& OneOf(std::string name, std::string help, const std::vector<std::string>& words,
                  std::string current, std::function<void(size_t)> store);

  std::string name_;
  std::string summary_;
  std::vector<std::string> examples_;
  std::function<Status()> action_;
  std::list<Argument> arguments_;
  std::list<Command> subcommands_;
  std::vector<std::shared_ptr<void>> kept_;
};

// 1 not found or damaged, 2 bad usage or input, 3 conflict, 4 not applied, 5 outcome unknown.
[[nodiscard]] int ExitStatus(Code code);

// "; did you mean X?" for the known name that is nearest to `typed`, or nothing if none is near.
[[nodiscard]] std::string Suggestion(std::string_view typed, const std::vector<std::string>& known);

}  // namespace spinnaker
