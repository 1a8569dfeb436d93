#include "net/client/node_link.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/text.h"
#include "net/protocol/request_limits.h"

namespace spinnaker {

void NodeLink::Connect() {
  if (down() && loop_->Now() >= reconnect_at_) {
    ConnectNow();
  }
}

void NodeLink::ConnectNow() {
  if (down()) {
    denied_ = false;
    stream_ = network_->Connect(address_);
    stream_->SetHandler(*this);
    const std::string credentials = options_->credentials ? options_->credentials().Encode() : "";
    EncodeHello(ClientHello{.credentials = credentials}, stream_->Output());
  }
}

void NodeLink::Tick(Duration period) {
  if (down() || (greeted_ && owed_ == 0)) {
    return;
  }
  quiet_for_ += period;
  if (quiet_for_ > options_->abandon) {
    Drop(fmt::format("silent for {}", FormatDuration(options_->abandon)));
  } else if (quiet_for_ > options_->silence && !silent_) {
    silent_ = true;
    observer_->OnSilent(*this);
  }
}

std::string NodeLink::Problem() const {
  const std::string_view what = failure_.empty() || greeted_ ? "no answer" : failure_.c_str();
  const bool named = what.find(address_) != std::string_view::npos;
  return named ? std::string(what) : fmt::format("{}: {}", address_, what);
}

size_t NodeLink::OnInput(std::string_view bytes) {
  const bool was_usable = usable();
  quiet_for_ = {};
  silent_ = false;
  std::string_view rest = bytes;
  while (!rest.empty()) {
    const Result<size_t> taken = greeted_ ? TakeReply(rest) : TakeHello(rest);
    if (!taken) {
      Drop(taken.error().message);
      return bytes.size();
    }
    if (*taken == 0) {
      break;
    }
    rest.remove_prefix(*taken);
  }
  if (usable() && !was_usable) {
    observer_->OnUsable(*this);
  }
  return bytes.size() - rest.size();
}

Result<size_t> NodeLink::TakeHello(std::string_view input) {
  NodeHello hello;
  Result<size_t> length = DecodeHello(input, hello);
  if (!length) {
    return Fail(Code::kInvalid, "not a node's client port, as " + length.error().message);
  }
  if (*length == 0) {
    return 0;
  }
  if (hello.version == 0) {
    denied_ = hello.denied;
    return Fail(Code::kUnavailable, Printable(hello.refusal));
  }
  if (hello.version < kClientVersions.oldest || hello.version > kClientVersions.newest) {
    return Fail(Code::kInvalid, fmt::format("it chose protocol version {}, which this client does "
                                            "not speak; upgrade the client",
                                            hello.version));
  }
  SPIN_TRY(observer_->CheckCluster(hello.cluster));
  greeted_ = true;
  failed_ = false;
  reconnect_pause_ = {};
  return length;
}

Result<size_t> NodeLink::TakeReply(std::string_view input) {
  const std::optional<FrameHeader> header = PeekFrameHeader(input);
  if (!header) {
    return 0;
  }
  if (header->body_bytes > kMaxReplyBytes) {
    return Fail(PastLimit("a reply", header->body_bytes, kMaxReplyBytes));
  }
  const size_t frame_bytes = kFrameHeaderBytes + header->body_bytes;
  if (input.size() < frame_bytes) {
    return 0;
  }
  if (header->body_bytes > 0) {  // Else it is a pulse.
    SPIN_TRY(DecodeReply(input.substr(kFrameHeaderBytes, header->body_bytes), reply_));
    owed_ -= owed_ > 0 ? 1 : 0;
    observer_->OnReply(*this, header->tag, reply_);
  }
  return frame_bytes;
}

void NodeLink::OnClosed(const Error& reason) {
  denied_ = reason.code == Code::kInvalid;
  Drop(reason.message);
}

void NodeLink::Drop(std::string reason) {
  constexpr Duration kShortestPause = std::chrono::milliseconds(5);
  constexpr Duration kLongestPause = std::chrono::milliseconds(100);
  failure_ = std::move(reason);
  failed_ = !greeted_ || denied_;
  stream_.reset();
  greeted_ = silent_ = false;
  owed_ = 0;
  quiet_for_ = {};
  reconnect_at_ = loop_->Now() + reconnect_pause_;
  reconnect_pause_ = std::clamp(2 * reconnect_pause_, kShortestPause, kLongestPause);
  observer_->OnDown(*this);
}

}  // namespace spinnaker
