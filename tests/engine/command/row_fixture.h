#pragma once

#include <gtest/gtest.h>

#include <map>
#include <set>
#include <string>
#include <vector>

#include "engine/command/commands.h"

namespace spinnaker::command {

// One row in memory, which commands run on.
class RowFixture : public testing::Test, public ReadView {
 public:
  Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) override {
    ++reads;
    if (cold.erase(std::string(column)) > 0) {
      return Fail(Code::kCold, "cold");
    }
    const auto cell = cells.find(std::string(column));
    return cell == cells.end() ? std::nullopt
                               : std::optional(CellView{row, cell->first, cell->second, 1});
  }
  Result<std::optional<std::string>> Scan(std::string_view /*from*/, std::string_view /*to*/,
                                          const Visitor& /*visit*/) override {
    return Fail(Code::kInvalid, "the fixture cannot scan");
  }
  Result<bool> RowExists(std::string_view /*row*/) override {
    ++reads;
    return !cells.empty();
  }

 protected:
  using Cells = std::map<std::string, std::string>;

  // Evaluates and applies. Gives the reply with spaces for its line ends, or "failed: ...".
  std::string Do(std::string_view name, std::vector<std::string_view> arguments = {}) {
    const RowCommand command{name, std::move(arguments)};
    const Result<const Spec*> spec = Resolve(command, !Resolve(command, /*writes=*/false));
    const Status status =
        spec ? Evaluate(**spec, "row", command, 2, *this, effects) : Fail(spec.error());
    if (!status) {
      return "failed: " + status.error().message;
    }
    for (const Mutation& mutation : effects.write.mutations) {
      if (mutation.kind == MutationKind::kDeleteRow) {
        cells.clear();
      } else if (mutation.kind == MutationKind::kDeleteCell) {
        cells.erase(std::string(mutation.column));
      } else {
        cells[std::string(mutation.column)] = mutation.value;
      }
    }
    std::string reply = effects.reply.substr(0, effects.reply.size() - 2);
    for (size_t at = 0; (at = reply.find("\r\n", at)) != std::string::npos;) {
      reply.replace(at, 2, " ");
    }
    return reply;
  }

  Cells cells;
  std::set<std::string> cold;  // Each of these columns fails its next read.
  int reads = 0;
  Effects effects;
};

}  // namespace spinnaker::command
