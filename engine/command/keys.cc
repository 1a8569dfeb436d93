// Commands for a key of any type.

#include <array>

#include "engine/command/commands.h"
#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

void Del(Call& call) {
  const bool exists = call.RowExists();
  if (exists) {
    call.DeleteRow();
  }
  call.reply.Integer(exists ? 1 : 0);
}

void Exists(Call& call) { call.reply.Integer(call.Get(kStringColumn) || call.RowExists() ? 1 : 0); }

void Type(Call& call) {
  if (call.Get(kStringColumn)) {
    call.reply.Simple("string");
  } else {
    call.reply.Simple(call.RowExists() ? "hash" : "none");
  }
}

constexpr auto kKeyCommands = std::to_array<Spec>({
    {"del", -2, Access::kDelete, Del, kSumOverKeys},
    {"exists", -2, Access::kRead, Exists, kSumOverKeys},
    {"type", 2, Access::kRead, Type},
    {"unlink", -2, Access::kDelete, Del, kSumOverKeys},
});

}  // namespace

std::span<const Spec> KeyCommands() { return kKeyCommands; }

}  // namespace spinnaker::command
