#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/format_version.h"
#include "engine/base/lifetime.h"
#include "engine/command/cursors.h"
#include "engine/command/reply_writer.h"
#include "net/client/session.h"
#include "net/protocol/credentials.h"

// What a command runs with.
namespace spinnaker::resp {

// What the connections of one loop share.
struct Backend {
  Loop& loop;
  Session& session;
  command::Cursors cursors{[&random = loop] { return random.Random(); }};
  size_t clients = 0;
  bool needs_login = false;
  FormatState format;

  // Each is filled and used within one call, and is here so that its memory is reused.
  std::vector<std::string_view> arguments;
  std::string key;
  std::string amount;
  GetRequest get;
  WriteRequest write;

  Lifetime lifetime;
};

// What a connection's commands have set so far.
struct Settings {
  uint64_t id = 0;
  std::string name;
  std::string table{kDefaultTable};
  Dialect dialect = Dialect::kResp2;
  bool timeline = false;
  bool in_refused_multi = false;
  bool quitting = false;

  Grant grant;
  // A command that logs in runs twice. First it sets `login`, and gives no answer. The connection
  // has that checked, sets `login_result`, and runs the command again.
  std::optional<Credentials> login;
  std::optional<Result<Grant>> login_result;
};

struct Invocation {
  Backend& backend;
  Settings& settings;
  std::span<const std::string_view> arguments;  // The first is the command's name.
  std::string& answer;                          // For a command that is answered at once.

  [[nodiscard]] command::ReplyWriter out() const { return {answer, settings.dialect}; }
};

}  // namespace spinnaker::resp
