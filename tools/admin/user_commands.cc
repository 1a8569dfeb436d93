// `spin-admin user set|remove|list`: the users file. No node is asked.
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <optional>

#include "engine/base/text.h"
#include "net/security/private_file.h"
#include "net/security/users.h"
#include "tools/admin/commands.h"
#include "tools/common/directory_lock.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/security_flags.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct UserOptions {
  std::string file;
  std::string name;
  UserRole role = UserRole::kNone;
  std::string password_file;
  bool keep_password = false;
  bool json = false;
};

// Its directory's lock keeps two edits from losing one another, as the file itself is replaced.
Status EditUsers(const std::string& path, const std::function<Status(Users&)>& edit) {
  const std::filesystem::path parent = std::filesystem::path(path).parent_path();
  SPIN_ASSIGN(const DirectoryLock lock, DirectoryLock::Take(parent.empty() ? "." : parent));
  Users users;
  if (access(path.c_str(), F_OK) == 0 || errno != ENOENT) {
    SPIN_ASSIGN(users, Users::Load(path));
  }
  SPIN_TRY(edit(users));
  SPIN_TRY(ReplacePrivateFile(path, users.Format()));
  Tell(fmt::format("wrote {}; copy it to every node, and send each SIGHUP", path));
  return {};
}

tl::unexpected<Error> NoSuchUser(const UserOptions& options) {
  return Fail(Code::kNotFound,
              fmt::format("{} has no user {}", options.file, Printable(options.name)));
}

Status SetUser(const UserOptions& options) {
  SPIN_TRY(CheckUserName(options.name));
  std::optional<PasswordHash> hash;
  if (!options.keep_password) {
    SPIN_ASSIGN(const std::string password, ObtainNewPassword(options.name, options.password_file));
    SPIN_TRY(CheckPassword(password));
    SPIN_ASSIGN(hash, PasswordHash::Of(password));
  } else if (!options.password_file.empty()) {
    return Fail(Code::kInvalid, "give --keep-password or --password-file, not both");
  }
  return EditUsers(options.file, [&](Users& users) -> Status {
    const User* old = users.Find(options.name);
    if (!hash && old == nullptr) {
      return NoSuchUser(options);
    }
    users.by_name[options.name] = {options.role, hash ? *hash : old->password};
    return {};
  });
}

Status RemoveUser(const UserOptions& options) {
  return EditUsers(options.file, [&](Users& users) -> Status {
    return users.by_name.erase(options.name) == 0 ? NoSuchUser(options) : Status();
  });
}

Status ListUsers(const UserOptions& options) {
  SPIN_ASSIGN(const Users users, Users::Load(options.file));
  JsonWriter json;
  json.Object().Key("users").Array();
  TextTable table({"USER", "ROLE"});
  for (const auto& [name, user] : users.by_name) {
    json.Object().Field("name", name).Field("role", UserRoleName(user.role)).End();
    table.Add({name, std::string(UserRoleName(user.role))});
  }
  Print(options.json ? json.End().End().Line() : table.Render());
  return {};
}

}  // namespace

void AddUserCommands(Command& program) {
  Command& group = program.Subcommand("user", "Edit the file of users and passwords");
  auto& options = group.Keep<UserOptions>();
  const auto add = [&](const char* name, const char* summary, auto* action) -> Command& {
    Command& command = group.Subcommand(name, summary);
    command.Text("--users-file", options.file, "What the nodes are given as --users-file")
        .Placeholder("FILE")
        .Required();
    return command.Action([&options, action] { return action(options); });
  };

  Command& set = add("set", "Add a user, or change one; the file is made if missing", SetUser);
  set.Text("NAME", options.name, "The user").Required();
  set.Choice("--role", options.role,
             {{"read", UserRole::kRead}, {"write", UserRole::kWrite}, {"admin", UserRole::kAdmin}},
             "Each may do all that the one before it may")
      .Required();
  set.Text("--password-file", options.password_file, "Holds the new password (default: ask)")
      .Placeholder("FILE");
  set.Switch("--keep-password", options.keep_password, "Change only the role");
  set.Example("spin-admin user set shop --role write --users-file /etc/spinnaker/users");

  Command& remove = add("remove", "Remove a user", RemoveUser);
  remove.Text("NAME", options.name, "The user").Required();
  remove.Example("spin-admin user remove shop --users-file /etc/spinnaker/users");

  Command& list = add("list", "Show the users and their roles", ListUsers);
  list.Switch("--json", options.json, "Print JSON");
  list.Example("spin-admin user list --users-file /etc/spinnaker/users");
}

}  // namespace spinnaker
