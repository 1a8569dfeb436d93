#include "engine/command/commands.h"

#include <fmt/core.h>

#include <vector>

#include "engine/base/size_limits.h"
#include "engine/base/text.h"
#include "engine/command/name_index.h"

namespace spinnaker::command {
namespace {

const NameIndex<Spec>& Index() {
  static const NameIndex<Spec> index([] {
    std::vector<Spec> all;
    for (const std::span<const Spec> table :
         {CellCommands(), HashCommands(), KeyCommands(), ScanCommands(), StringCommands()}) {
      all.insert(all.end(), table.begin(), table.end());
    }
    return all;
  }());
  return index;
}

}  // namespace

std::span<const Spec> AllCommands() { return Index().entries(); }

Result<const Spec*> Resolve(const RowCommand& command, bool writes) {
  const Spec* spec = Index().Find(command.name);
  if (spec == nullptr || spec->run == nullptr || (spec->access != Access::kRead) != writes) {
    return Fail(Code::kInvalid,
                fmt::format("this node knows no command '{}' that {} one row",
                            Printable(command.name.substr(0, 64)), writes ? "writes" : "reads"));
  }
  if (!FitsArity(spec->for_each_key() ? 2 : spec->arity, 2 + command.arguments.size())) {
    return Fail(Code::kInvalid,
                fmt::format("wrong number of arguments for '{}' command", spec->name));
  }
  return spec;
}

Status Evaluate(const Spec& spec, std::string_view row, const RowCommand& command, Version version,
                ReadView& view, Effects& effects) {
  effects.Clear();
  Call call(row, command, version, view, effects);
  spec.run(call);
  SPIN_TRY(call.status());
  if (effects.reply.starts_with('-')) {
    effects.write.mutations.clear();
  }
  return CheckSize("the reply", effects.reply.size(), kMaxReplyBytes - kMiB);
}

}  // namespace spinnaker::command
