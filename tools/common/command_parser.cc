// The only file that compiles CLI11.
#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cctype>
#include <cstdio>
#include <span>

#include "engine/base/text.h"
#include "tools/common/command.h"
#include "tools/common/output.h"

namespace spinnaker {

class CommandParser {
 public:
  explicit CommandParser(Command& program) : app_(program.summary_, program.name_) {
    app_.set_version_flag("--version", program.name_ + " " SPIN_VERSION, "Print the version");
    app_.set_help_flag("-h,--help", "Print this help");
    app_.get_formatter()->column_width(36);
    app_.fallthrough();
    Declare(program, app_);
    path_.push_back(&program);
  }

  Status Run(std::span<const char* const> words) {
    const Status parsed = Parse(words);
    if (!parsed) {
      return Fail(Code::kInvalid,
                  fmt::format("{}\nSee '{} --help'.", parsed.error().message, CommandName()));
    }
    return answered_ ? Status() : path_.back()->action_();
  }

 private:
  // CLI11 gives meaning to values such as "[a,b]", "++", "" or the name of a command. Keys and
  // values may be any of those, so each value passes through it behind this byte.
  static constexpr char kShield = '\x01';

  static bool IsFlag(std::string_view word) {
    return word.size() > 1 && word[0] == '-' &&
           (word[1] == '-' || std::isalpha(static_cast<unsigned char>(word[1])) != 0);
  }

  static std::string Examples(const Command& command, size_t most) {
    std::string text;
    for (size_t i = 0; i < std::min(most, command.examples_.size()); ++i) {
      text += "\n  " + command.examples_[i];
    }
    if (text.empty()) {
      for (const Command& subcommand : command.subcommands_) {
        text += Examples(subcommand, 1);
      }
    }
    return text;
  }

  static CLI::Option* DeclareValue(const Argument& argument, CLI::App& app, std::string help) {
    if (!argument.shown_default.empty()) {
      help += fmt::format(" (default: {})", argument.shown_default);
    }
    CLI::Option* option = app.add_option(argument.name, CLI::callback_t(), help);
    option->take_all();
    if (IsFlag(argument.name)) {
      option->type_name(argument.placeholder);
    } else if (argument.kind == Argument::Kind::kMany) {
      option->expected(1, -1)->allow_extra_args();
    }
    return option;
  }

  void Declare(Command& command, CLI::App& app) {
    for (Argument& argument : command.arguments_) {
      CLI::Option* option = argument.kind == Argument::Kind::kSwitch
                                ? app.add_flag(argument.name, std::as_const(argument.help))
                                : DeclareValue(argument, app, argument.help);
      option->required(argument.required)->envname(argument.environment);
      options_.emplace_back(&argument, option);
    }
    for (Command& subcommand : command.subcommands_) {
      Declare(subcommand, *app.add_subcommand(subcommand.name_, subcommand.summary_));
    }
    const std::string examples = Examples(command, command.examples_.size());
    app.footer(examples.empty() ? "" : "Examples:" + examples);
  }

  [[nodiscard]] std::string CommandName() const {
    std::string name;
    for (const Command* command : path_) {
      name += (name.empty() ? "" : " ") + command->name_;
    }
    return name;
  }

  Result<bool> TakesValue(const std::string& flag) const {
    std::vector<std::string> known = {"--help", "-h", "--version"};
    if (std::ranges::find(known, flag) != known.end()) {
      return false;
    }
    for (size_t depth = path_.size(); depth-- > 0;) {
      for (const Argument& argument : path_[depth]->arguments_) {
        if (argument.name == flag) {
          return argument.kind != Argument::Kind::kSwitch;
        }
        known.push_back(argument.name);
      }
    }
    return Fail(Code::kInvalid, "unknown flag " + Printable(flag) + Suggestion(flag, known));
  }

  Status Descend(const std::string& word) {
    std::vector<std::string> known;
    for (Command& subcommand : path_.back()->subcommands_) {
      if (subcommand.name_ == word) {
        path_.push_back(&subcommand);
        return {};
      }
      known.push_back(subcommand.name_);
    }
    return Fail(Code::kInvalid,
                fmt::format("unknown command '{}'{}", Printable(word), Suggestion(word, known)));
  }

  // Also finds the command that is meant.
  Result<std::vector<std::string>> ShieldValues(std::span<const char* const> words) {
    std::vector<std::string> out;
    bool flags_ended = false;
    for (size_t i = 0; i < words.size(); ++i) {
      const std::string word = words[i];
      if (!flags_ended && word == "--") {
        flags_ended = true;
      } else if (!flags_ended && IsFlag(word)) {
        const size_t equals = word.find('=');
        SPIN_ASSIGN(const bool takes_value, TakesValue(word.substr(0, equals)));
        if (!takes_value) {
          out.push_back(word);
        } else if (equals != std::string::npos) {
          out.push_back(word.substr(0, equals + 1) + kShield + word.substr(equals + 1));
        } else if (++i < words.size()) {
          out.push_back(word + '=' + kShield + words[i]);
        } else {
          return Fail(Code::kInvalid, word + " needs a value");
        }
      } else if (!path_.back()->subcommands_.empty()) {
        SPIN_TRY(Descend(word));
        out.push_back(word);
      } else {
        out.push_back(kShield + word);
      }
    }
    return out;
  }

  Status Store() {
    for (const auto& [argument, option] : options_) {
      for (std::string_view value : option->results()) {
        value.remove_prefix(value.starts_with(kShield) ? 1 : 0);
        argument->given = true;
        if (const Status set = argument->set(value); !set) {
          return Fail(Code::kInvalid, argument->name + ": " + set.error().message);
        }
      }
    }
    return {};
  }

  Status Parse(std::span<const char* const> words) {
    SPIN_ASSIGN(std::vector<std::string> shielded, ShieldValues(words));
    std::ranges::reverse(shielded);
    try {
      app_.parse(shielded);
    } catch (const CLI::Success& request) {
      answered_ = true;
      const bool version = request.get_name() == "CallForVersion";
      Print(version ? app_.version() + "\n" : Help());
      return {};
    } catch (const CLI::ParseError& error) {
      std::string message = error.what();
      std::erase(message, kShield);
      return Fail(Code::kInvalid, Printable(message));
    }
    if (!path_.back()->action_) {
      return Fail(Code::kInvalid, "a command is needed\n\n" + Help());
    }
    return Store();
  }

  std::string Help() {
    CLI::App* app = &app_;
    std::string parents;
    for (const Command* command : std::span(path_).subspan(1)) {
      parents += (parents.empty() ? "" : " ") + app->get_name();
      app = app->get_subcommand(command->name_);
    }
    return app->help(parents);
  }

  CLI::App app_;
  std::vector<std::pair<Argument*, CLI::Option*>> options_;
  std::vector<Command*> path_;  // From the program down to the last command named.
  bool answered_ = false;       // By --help or --version.
};

int Command::Main(int argc, const char* const* argv) {
  const std::span words(argv, static_cast<size_t>(argc));
  const Status outcome = CommandParser(*this).Run(words.subspan(std::min(argc, 1)));
  const Status flushed = FlushOutput();
  const Status& status = outcome ? flushed : outcome;
  if (status) {
    return 0;
  }
  if (!status.error().message.empty()) {
    Tell(name_ + ": " + status.error().message);
  }
  return ExitStatus(status.error().code);
}

}  // namespace spinnaker
