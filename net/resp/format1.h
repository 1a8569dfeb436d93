#pragma once

#include <span>
#include <string_view>

#include "engine/command/commands.h"
#include "net/resp/context.h"

// Until `cluster upgrade`, a range's leader may be of a release that knows no commands (rule 17).
// The commands of that release are therefore sent as gets, scans and writes. No later command is
// added here.
namespace spinnaker::resp::format1 {

struct RowCall {
  const command::Spec& spec;
  std::string_view row;
  std::span<const std::string_view> arguments;  // Those after the key.
  Dialect dialect;
  Consistency consistency;
};

[[nodiscard]] bool Supports(const command::Spec& spec);

// Answers as the range would: the text of the answer is the command's reply.
void Run(Backend& backend, const RowCall& call, Session::Callback done);

// For format1.cc and format1_writes.cc. ReplyOn() gives the reply for a row that has just `cells`.
Status ReplyOn(std::span<const CellView> cells, const RowCall& call, std::string& reply);
[[nodiscard]] bool SupportsWrite(std::string_view name);
void RunWrite(Backend& backend, const RowCall& call, Session::Callback done);

}  // namespace spinnaker::resp::format1
