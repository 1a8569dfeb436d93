#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/result.h"
#include "net/protocol/messages.h"
#include "net/protocol/routing.h"
#include "tools/common/command.h"
#include "tools/common/security_flags.h"

namespace spinnaker {

class Network;
class Session;
class UringLoop;

// The flags of every command that talks to nodes.
struct LinkOptions {
  std::vector<std::string> nodes = {"127.0.0.1:7400"};
  Duration timeout = std::chrono::seconds(10);
  bool json = false;
  SecurityFlags security;
  bool restorer = false;  // No flag sets it.

  void Declare(Command& command);
};

struct AdminCall {
  std::string address;
  std::string command;
  std::string arguments = "{}";
};

struct AdminAnswer {
  Result<std::string> text;
  Outcome outcome = Outcome::kOk;  // As the node sent it; kOk if it sent nothing.
};

// Blocking calls to a cluster's nodes.
class ClusterLink {
 public:
  static Result<std::unique_ptr<ClusterLink>> Open(const LinkOptions& options);
  ~ClusterLink();

  [[nodiscard]] const LinkOptions& options() const { return options_; }

  Result<RoutingTable> Routes();

  // Makes all the calls at once. The answers are in the same order.
  std::vector<AdminAnswer> AskAll(const std::vector<AdminCall>& calls, Duration timeout);
  AdminAnswer Ask(const AdminCall& call, Duration timeout) { return AskAll({call}, timeout)[0]; }

  // For reads and writes, which go on during RunUntil().
  [[nodiscard]] Session& session() { return *session_; }
  void RunUntil(const std::function<bool()>& done);

  [[nodiscard]] Instant Now() const;
  // Waits a moment before another try. False once `deadline` has passed.
  bool PauseBefore(Instant deadline);

 private:
  explicit ClusterLink(LinkOptions options);

  LinkOptions options_;
  std::unique_ptr<UringLoop> loop_;
  std::shared_ptr<Network> network_;
  std::unique_ptr<Session> session_;
};

}  // namespace spinnaker
