// Commands that concern only the connection.

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "engine/base/decimal.h"
#include "net/protocol/request_limits.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr size_t kMaxClientNameBytes = 1024;
constexpr std::string_view kDefaultUser = "default";
constexpr std::string_view kWrongPass =
    "WRONGPASS invalid username-password pair or user is disabled.";

// For AUTH and HELLO alike. Gives false if the client is refused, which it answers, or if the
// password has yet to be checked. With no passwords there is one user, as in Redis, who gets in
// with any.
bool Authenticate(const Invocation& call, std::string_view user, std::string_view password) {
  Settings& settings = call.settings;
  if (!call.backend.needs_login) {
    if (user != kDefaultUser) {
      call.out().Error(kWrongPass);
    }
    return user == kDefaultUser;
  }
  const std::optional<Result<Grant>> result = std::exchange(settings.login_result, std::nullopt);
  if (!result) {
    // One byte past a limit is enough to be refused.
    settings.login = {Credentials::Kind::kPassword,
                      std::string(user.substr(0, kMaxUserNameBytes + 1)),
                      std::string(password.substr(0, kMaxPasswordBytes + 1))};
  } else if (*result) {
    settings.grant = **result;
  } else if (result->error().code == Code::kInvalid) {
    call.out().Error(kWrongPass);
  } else {
    call.out().Error("UNAVAILABLE " + result->error().message);
  }
  return result && *result;
}

// Answers and gives false if the name is refused.
bool SetClientName(const Invocation& call, std::string_view name) {
  if (name.size() > kMaxClientNameBytes) {
    call.out().Error("ERR " + PastLimit("the name", name.size(), kMaxClientNameBytes).message);
    return false;
  }
  if (std::ranges::any_of(name, [](char byte) { return byte < '!' || byte > '~'; })) {
    call.out().Error("ERR Client names cannot contain spaces, newlines or special characters.");
    return false;
  }
  call.settings.name = name;
  return true;
}

Started Greet(const Invocation& call) {
  command::ReplyWriter out = call.out();
  out.Map(7).Bulk("server").Bulk("spinnaker").Bulk("version").Bulk(kRedisVersion);
  out.Bulk("proto").Integer(Raw(call.settings.dialect));
  out.Bulk("id").Integer(static_cast<int64_t>(call.settings.id));
  out.Bulk("mode").Bulk("standalone").Bulk("role").Bulk("master").Bulk("modules").Array(0);
  return nullptr;
}

}  // namespace

Started RunAuth(const Invocation& call) {
  if (call.arguments.size() > 3) {
    return Reject(call, command::kSyntaxError);
  }
  if (call.arguments.size() == 2 && !call.backend.needs_login) {
    return Reject(call,
                  "ERR AUTH <password> called without any password configured for the default "
                  "user. Are you sure your configuration is correct?");
  }
  const std::string_view user = call.arguments.size() == 2 ? kDefaultUser : call.arguments[1];
  return Authenticate(call, user, call.arguments.back()) ? Acknowledge(call) : nullptr;
}

Started RunHello(const Invocation& call) {
  const auto& arguments = call.arguments;
  const std::optional<int64_t> version =
      arguments.size() > 1 ? ParseDecimal(arguments[1]) : Raw(call.settings.dialect);
  if (!version) {
    return Reject(call, "ERR Protocol version is not an integer or out of range");
  }
  if (*version != Raw(Dialect::kResp2) && *version != Raw(Dialect::kResp3)) {
    return Reject(call, "NOPROTO unsupported protocol version");
  }
  size_t user = 0;
  size_t name = 0;
  for (size_t i = 2; i < arguments.size(); i += 2) {
    if (IsWord(arguments[i], "auth") && i + 2 < arguments.size()) {
      user = ++i;
    } else if (IsWord(arguments[i], "setname") && i + 1 < arguments.size()) {
      name = i + 1;
    } else {
      return Reject(call,
                    fmt::format("ERR Syntax error in HELLO option '{}'", Excerpt(arguments[i])));
    }
  }
  if (user == 0 && call.backend.needs_login && call.settings.grant.role == UserRole::kNone) {
    return Reject(call, "NOAUTH HELLO needs AUTH <user> <password>, unless AUTH came before it");
  }
  if ((user != 0 && !Authenticate(call, arguments[user], arguments[user + 1])) ||
      (name != 0 && !SetClientName(call, arguments[name]))) {
    return nullptr;
  }
  call.settings.dialect = static_cast<Dialect>(*version);
  return Greet(call);
}

Started RunClient(const Invocation& call) {
  const std::string_view verb = call.arguments[1];
  const size_t count = call.arguments.size();
  if (IsWord(verb, "setname")) {
    if (count != 3) {
      return RejectArity(call, "client|setname");
    }
    return SetClientName(call, call.arguments[2]) ? Acknowledge(call) : nullptr;
  }
  if (IsWord(verb, "setinfo")) {
    return count == 4 ? Acknowledge(call) : RejectArity(call, "client|setinfo");
  }
  const bool id = IsWord(verb, "id");
  if (!id && !IsWord(verb, "getname")) {
    return RejectSubcommand(call, "CLIENT ID, GETNAME, SETNAME and SETINFO");
  }
  if (count != 2) {
    return RejectArity(call, id ? "client|id" : "client|getname");
  }
  if (id) {
    call.out().Integer(static_cast<int64_t>(call.settings.id));
  } else if (call.settings.name.empty()) {
    call.out().Null();
  } else {
    call.out().Bulk(call.settings.name);
  }
  return nullptr;
}

Started RunEcho(const Invocation& call) {
  call.out().Bulk(call.arguments[1]);
  return nullptr;
}

Started RunPing(const Invocation& call) {
  if (call.arguments.size() > 1) {
    return call.arguments.size() == 2 ? RunEcho(call) : RejectArity(call, "ping");
  }
  call.out().Simple("PONG");
  return nullptr;
}

Started RunQuit(const Invocation& call) {
  call.settings.quitting = true;
  return Acknowledge(call);
}

Started RunReset(const Invocation& call) {
  call.settings = {.id = call.settings.id};
  call.out().Simple("RESET");
  return nullptr;
}

Started RunSelect(const Invocation& call) {
  const std::optional<int64_t> index = ParseDecimal(call.arguments[1]);
  if (!index) {
    return Reject(call, command::kNotAnInteger);
  }
  return *index == 0 ? Acknowledge(call) : Reject(call, "ERR DB index is out of range");
}

Started RunReadOnly(const Invocation& call) {
  call.settings.timeline = true;
  return Acknowledge(call);
}

Started RunReadWrite(const Invocation& call) {
  call.settings.timeline = false;
  return Acknowledge(call);
}

Started RunSpinTable(const Invocation& call) {
  const std::string_view table = call.arguments[1];
  if (table.size() > kMaxTableNameBytes) {
    return Reject(call,
                  "ERR " + PastLimit("the table name", table.size(), kMaxTableNameBytes).message);
  }
  call.settings.table = table;
  return Acknowledge(call);
}

// Clients send a whole transaction before they read a reply, so its commands must be refused too.
Started RunMulti(const Invocation& call) {
  call.settings.in_refused_multi = true;
  return Reject(call,
                "ERR MULTI is not supported, and no command is run until EXEC or DISCARD; use a "
                "pipeline without a transaction, or SPIN.CPUT");
}

Started RunExec(const Invocation& call) {
  return Reject(call, std::exchange(call.settings.in_refused_multi, false)
                          ? "EXECABORT Transaction discarded because MULTI is not supported."
                          : "ERR EXEC without MULTI");
}

Started RunDiscard(const Invocation& call) {
  return std::exchange(call.settings.in_refused_multi, false)
             ? Acknowledge(call)
             : Reject(call, "ERR DISCARD without MULTI");
}

}  // namespace spinnaker::resp
