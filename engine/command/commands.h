#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "engine/base/operations.h"
#include "engine/base/result.h"
#include "engine/command/call.h"
#include "engine/command/paged_read.h"

// The commands that touch rows. To add one, write its function in the file of its type, and a line
// in the table at the end of that file.
namespace spinnaker::command {

enum class Access : uint8_t {
  kRead,
  kWrite,
  kDelete,  // A write that puts nothing, so that it may run on a full disk.
};

enum Flag : uint8_t {
  // A write whose reply holds a stored value, so that it may be large.
  kReturnsValue = 1,
  // Every argument is a key, and the function runs once for each, with no arguments. The reply is
  // the sum of their integers, or the array of their replies.
  kSumOverKeys = 2,
  kArrayOverKeys = 4,
  kNoKey = 8,  // Otherwise the first argument is the key.
};

struct Spec {
  // A replica of the row's range runs the first kind, atomically. The second kind starts on the
  // node that the client is connected to, and fails with the error to reply with.
  using Function = void (*)(Call&);
  using Pager = Result<std::unique_ptr<PagedRead>> (*)(const PagedCall&);

  std::string_view name;  // In lower case.
  int arity = 0;          // Of arguments, with the name and the key. -N means N or more.
  Access access = Access::kRead;
  Function run = nullptr;
  uint8_t flags = 0;
  Pager page = nullptr;

  [[nodiscard]] bool for_each_key() const { return (flags & (kSumOverKeys | kArrayOverKeys)) != 0; }
};

[[nodiscard]] constexpr bool FitsArity(int arity, size_t arguments) {
  const auto count = static_cast<int64_t>(arguments);
  return arity > 0 ? count == arity : count >= -arity;
}

[[nodiscard]] std::span<const Spec> AllCommands();  // In order of their names.

// The entry of a command that came in a read or a write request. kInvalid, naming the cause, unless
// it is of that kind, runs on a replica, and has as many arguments as it takes.
Result<const Spec*> Resolve(const RowCommand& command, bool writes);

// Gives the command's mutations and its reply. A mistake such as a wrong type is an error reply,
// which changes nothing. Failures are the view's, or kInvalid for passing a limit.
Status Evaluate(const Spec& spec, std::string_view row, const RowCommand& command, Version version,
                ReadView& view, Effects& effects);

// The table of each file.
std::span<const Spec> CellCommands();
std::span<const Spec> HashCommands();
std::span<const Spec> KeyCommands();
std::span<const Spec> ScanCommands();
std::span<const Spec> StringCommands();

}  // namespace spinnaker::command
