// Spinnaker's own commands, which see plain columns and their versions, whatever the row's type.

#include <array>

#include "engine/base/decimal.h"
#include "engine/command/commands.h"
#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

// The arguments come in groups of `group`, which start with a column and end with a version.
// Replies with the error if it gives false.
bool VersionsHold(Call& call, std::string_view name, size_t group) {
  const auto& arguments = call.arguments;
  if (arguments.size() % group != 0) {
    call.reply.Error(WrongArity(name));
    return false;
  }
  for (size_t i = group - 1; i < arguments.size(); i += group) {
    if (ParseDecimal(arguments[i]).value_or(-1) < 0) {
      call.reply.Error(kNotAVersion);
      return false;
    }
  }
  if (!call.MayName(arguments.size() / group)) {
    return false;
  }
  for (size_t i = 0; i < arguments.size(); i += group) {
    const auto expected = static_cast<Version>(ParseDecimal(arguments[i + group - 1]).value());
    if (call.Get(arguments[i]).value_or(CellView{}).version != expected) {
      call.reply.Error(VersionConflict(i / group));
      return false;
    }
  }
  return true;
}

void SpinGet(Call& call) {
  const std::optional<CellView> cell = call.Get(call.arguments[0]);
  call.reply.Array(2).BulkOrNull(cell ? std::optional(cell->value) : std::nullopt);
  call.reply.Integer(static_cast<int64_t>(cell ? cell->version : 0));
}

void SpinCPut(Call& call) {
  if (VersionsHold(call, "spin.cput", 3)) {
    for (size_t i = 0; i < call.arguments.size(); i += 3) {
      call.Put(call.arguments[i], call.arguments[i + 1]);
    }
    call.reply.Integer(static_cast<int64_t>(call.version()));
  }
}

void SpinCDel(Call& call) {
  if (VersionsHold(call, "spin.cdel", 2)) {
    for (size_t i = 0; i < call.arguments.size(); i += 2) {
      call.Delete(call.arguments[i]);
    }
    call.reply.Ok();
  }
}

constexpr auto kCellCommands = std::to_array<Spec>({
    {"spin.cdel", -4, Access::kDelete, SpinCDel},
    {"spin.cput", -5, Access::kWrite, SpinCPut},
    {"spin.get", 3, Access::kRead, SpinGet},
});

}  // namespace

std::span<const Spec> CellCommands() { return kCellCommands; }

}  // namespace spinnaker::command
