#include "net/resp/operation.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "net/protocol/request_limits.h"
#include "net/resp/format1.h"

namespace spinnaker::resp {
namespace {

size_t ReplyBytesFor(const Reply& reply) {
  constexpr size_t kFramingBytes = 16;
  size_t bytes = reply.text.size();
  const char* row = nullptr;
  for (const CellView& cell : reply.cells) {
    bytes += kFramingBytes + cell.column.size() + cell.value.size();
    bytes += std::exchange(row, cell.row.data()) == cell.row.data() ? 0 : cell.row.size();
  }
  return bytes;
}

std::string ErrorLineFor(const Error& failure, bool partly_applied) {
  if (failure.code == Code::kUnknown) {
    return "UNKNOWN " + failure.message;
  }
  if (partly_applied) {
    return "UNKNOWN the command was applied to some of its keys; for another, " + failure.message;
  }
  return (failure.code == Code::kInvalid ? "ERR " : "UNAVAILABLE ") + failure.message;
}

}  // namespace

Operation::Operation(const command::Spec& spec, const Invocation& invocation)
    : spec_(&spec),
      backend_(&invocation.backend),
      dialect_(invocation.settings.dialect),
      timeline_(invocation.settings.timeline) {}

void Operation::Run(Observer& observer) {
  observer_ = &observer;
  if (std::exchange(state_, State::kAsking) == State::kPostponed) {
    footprint_.StartOver();
  }
  Ask();
  SPIN_CHECK(unanswered_ > 0);
}

void Operation::Postpone() {
  SPIN_CHECK(unanswered_ == 0);
  state_ = State::kPostponed;
  wanted_bytes_ = std::max(wanted_bytes_, kept_bytes());
  crowded_out_ = false;
  std::string().swap(reply_);
  refusal_.clear();
  failure_.reset();
  Rewind();
}

Session::Callback Operation::Expect(size_t part) {
  ++unanswered_;
  return [this, part](const Status& status, const Reply& reply) { OnReply(part, status, reply); };
}

void Operation::Refuse(std::string_view error) { refusal_ = error; }

void Operation::AskRow(std::string_view row, std::span<const std::string_view> arguments,
                       size_t part) {
  Backend& backend = *backend_;
  if (backend.format.usable == FormatVersion::k1) {
    format1::Run(backend, {*spec_, row, arguments, dialect_, consistency()}, Expect(part));
    return;
  }
  RowCommand& command = writes() ? backend.write.command : backend.get.command;
  command.name = spec_->name;
  command.arguments.assign(arguments.begin(), arguments.end());
  command.dialect = dialect_;
  if (writes()) {
    backend.write.row = row;
    backend.write.mode = WriteMode::kCommand;
    backend.session.Write(backend.write, Expect(part));
  } else {
    backend.get.consistency = consistency();
    backend.get.row = row;
    backend.get.columns.clear();
    backend.session.Get(backend.get, Expect(part));
  }
}

void Operation::OnReply(size_t part, const Status& status, const Reply& reply) {
  if (!status) {
    if (!failure_ || status.error().code == Code::kUnknown) {
      failure_ = status.error();
    }
  } else if (writes() && (spec_->flags & command::kReturnsValue) == 0) {
    Take(part, reply);
  } else if (!crowded_out_ && refusal_.empty()) {
    footprint_.Saw(part, reply.sequence);
    const size_t bytes = kept_bytes() + ReplyBytesFor(reply);
    if (const bool keeps = observer_->MayKeep(*this, bytes); !keeps && writes()) {
      Refuse("UNKNOWN the command ran, but its reply was dropped: too many are unread");
    } else if (!keeps) {
      crowded_out_ = true;
      wanted_bytes_ = bytes;
    } else if (Take(part, reply); kept_bytes() > kMaxReplyBytes) {
      Refuse("ERR " + PastLimit("the reply", kept_bytes(), kMaxReplyBytes).message +
             "; read less at a time, as HSCAN does");
    }
  }
  if (--unanswered_ == 0) {
    EndRound();
  }
  observer_->OnAnswer(*this);
}

void Operation::EndRound() {
  if (failure_) {
    refusal_ = ErrorLineFor(*failure_, partly_applied());
  }
  if (!refusal_.empty()) {
    std::string().swap(reply_);
    Rewind();
    out().Error(refusal_);
    state_ = State::kDone;
  } else if (crowded_out_) {
    Postpone();
  } else {
    state_ = Conclude() ? State::kDone : State::kReady;
  }
}

}  // namespace spinnaker::resp
