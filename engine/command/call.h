#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "engine/base/operations.h"
#include "engine/base/result.h"
#include "engine/command/effects.h"
#include "engine/command/read_view.h"
#include "engine/command/reply_writer.h"

namespace spinnaker::command {

// One evaluation of a command on its row: what the command's function reads, changes and replies.
//
// The function handles no errors of the view. A read that fails looks like an absent cell, and the
// whole evaluation is thrown away afterwards. So one pass asks for all the cold blocks that a wide
// command needs. Reads do not see the call's own changes.
class Call {
 public:
  // `version` is the one that its puts will have.
  Call(std::string_view row, const RowCommand& command, Version version, ReadView& view,
       Effects& effects)
      : arguments(command.arguments),
        reply(effects.reply, command.dialect),
        row_(row),
        version_(version),
        view_(view),
        effects_(effects) {}

  // A cell's views end with the next read.
  std::optional<CellView> Get(std::string_view column);
  std::optional<std::string_view> Value(std::string_view column);
  bool RowExists();

  // `column` and `value` are arguments, constants, or what Keep() gave.
  void Put(std::string_view column, std::string_view value);
  void Delete(std::string_view column);
  void DeleteRow();
  std::string_view Keep(std::string value);

  // A command that names many columns asks this first. False: it is refused, and should return.
  [[nodiscard]] bool MayName(size_t columns);

  [[nodiscard]] Version version() const { return version_; }
  // Why the evaluation counts for nothing: an error of the view, or a limit that it passed.
  [[nodiscard]] const Status& status() const { return status_; }

  const std::span<const std::string_view> arguments;  // Those after the key.
  ReplyWriter reply;

 private:
  // Notes a failure, and gives whether the call may go on reading.
  template <typename T>
  bool Note(const Result<T>& result);

  std::string_view row_;
  Version version_;
  ReadView& view_;
  Effects& effects_;
  Status status_;
};

}  // namespace spinnaker::command
