#include "net/resp/operation.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "net/protocol/request_limits.h"

namespace spinnaker::resp {
namespace {

size_t ReplyBytesFor(const Reply& reply) {
  constexpr size_t kFramingBytes = 16;
  size_t bytes = 0;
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

Operation::Operation(const Invocation& invocation)
    : backend_(&invocation.backend),
      dialect_(invocation.settings.dialect),
      timeline_(invocation.settings.timeline) {}

void Operation::Run(Observer& observer) {
  observer_ = &observer;
  state_ = State::kAsking;
  Ask();
  SPIN_CHECK(unanswered_ > 0);
}

void Operation::Postpone() {
  SPIN_CHECK(unanswered_ == 0);
  state_ = State::kPostponed;
  wanted_bytes_ = std::max(wanted_bytes_, kept_bytes());
  crowded_out_ = false;
  seen_ = 0;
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

std::string Operation::ReadsRow(std::string_view table, std::string_view key) {
  std::string row = RowKey(table, key);
  row_hash_ = Checksum(row);
  return row;
}

void Operation::OnReply(size_t part, const Status& status, const Reply& reply) {
  seen_ = std::max(seen_, reply.sequence);
  if (!status && status.error().code != Code::kConflict) {
    if (!failure_ || status.error().code == Code::kUnknown) {
      failure_ = status.error();
    }
  } else if (reply.cells.empty()) {
    Take(part, reply);
  } else if (!crowded_out_ && refusal_.empty()) {
    const size_t bytes = kept_bytes() + ReplyBytesFor(reply);
    if (!observer_->MayKeep(*this, bytes)) {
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
