#include "net/server/client_server_connection.h"

#include <fmt/core.h>

#include <utility>

#include "engine/base/check.h"
#include "net/protocol/request_limits.h"
#include "net/security/tls_network.h"

namespace spinnaker {
namespace {

// What the node keeps for an unanswered request beside its bytes, with a small reply.
constexpr size_t kUnansweredOverheadBytes = 512;

// No less than the encoded size of the reply's cells, and not much more.
size_t CellBytesOf(const Reply& reply) {
  constexpr size_t kCellFieldBytes = 20;
  size_t bytes = 0;
  std::string_view row;
  for (const CellView& cell : reply.cells) {
    bytes += kCellFieldBytes + cell.column.size() + cell.value.size();
    bytes += cell.row == row ? 0 : cell.row.size();
    row = cell.row;
  }
  return bytes + reply.resume.size();
}

}  // namespace

ClientConnection::ClientConnection(ConnectionHost& host, uint64_t id,
                                   std::unique_ptr<Stream> stream)
    : host_(&host), id_(id), stream_(std::move(stream)) {}

void ClientConnection::Start(bool admitted) {
  admitted_ = admitted;
  stream_->ExpectPauses();
  stream_->SetHandler(*this);
  Settle();
}

size_t ClientConnection::OnInput(std::string_view bytes) {
  Caller caller{shared_from_this()};
  if (phase_ == Phase::kSilent && !bytes.empty()) {
    phase_ = Phase::kGreeting;
    if (bytes.front() == kTlsHandshakeByte) {
      RefuseClient({Code::kInvalid, "it speaks TLS, and this node has no --tls-cert"});
    } else if (bytes.front() != kClientMagic.front()) {
      std::exchange(host_, nullptr)->ServeResp(id_, std::move(stream_), admitted_);
      return 0;
    }
  }
  std::string_view rest = bytes;
  reading_ = true;
  heard_since_tick_ = true;
  while (!rest.empty() && stream_ != nullptr && phase_ != Phase::kChecking) {
    size_t taken = rest.size();
    if (phase_ == Phase::kServing) {
      taken = TakeFrame(rest, caller);
    } else if (phase_ == Phase::kGreeting) {
      taken = Greet(rest);
    }
    if (taken == 0) {
      break;
    }
    rest.remove_prefix(taken);
  }
  reading_ = false;
  Settle();
  return bytes.size() - rest.size();
}

size_t ClientConnection::Greet(std::string_view input) {
  ClientHello hello;
  const Result<size_t> length = DecodeHello(input, hello);
  if (length == size_t{0}) {
    return 0;
  }
  Result<uint16_t> version = length.and_then(
      [&](size_t) { return kClientVersions.Agree(hello.versions, "the client", "protocol"); });
  if (version && !admitted_) {
    version = Fail(Code::kUnavailable,
                   fmt::format("the node is at its limit of {} client connections; close some",
                               host_->limits.connections));
  }
  if (!version) {
    RefuseClient(version.error());
  } else if (host_->authenticator == nullptr) {
    Welcome({.role = UserRole::kAdmin}, *version);
  } else if (Result<Credentials> credentials = Credentials::Decode(hello.credentials)) {
    LogIn(*std::move(credentials), *version);
  } else {
    RefuseClient(credentials.error());
  }
  return length.value_or(input.size());
}

void ClientConnection::LogIn(Credentials credentials, uint16_t version) {
  phase_ = Phase::kChecking;
  stream_->PauseInput(true);
  const auto hear = [weak = weak_from_this(), version](const Result<Grant>& result) {
    if (const auto self = weak.lock(); self != nullptr && self->stream_ != nullptr) {
      result ? self->Welcome(*result, version) : self->RefuseClient(result.error());
      self->stream_->PauseInput(false);
    }
  };
  host_->authenticator->Check(std::move(credentials), stream_->peer(), hear);
}

void ClientConnection::Welcome(Grant grant, uint16_t version) {
  EncodeHello(NodeHello{.version = version, .cluster = host_->cluster}, stream_->Output());
  grant_ = std::move(grant);
  phase_ = Phase::kServing;
  stalled_for_ = {};
}

// Closing with input unread would reset the connection, and the client would never see why. So its
// input is read and dropped until it hangs up, or for a while.
void ClientConnection::RefuseClient(const Error& problem) {
  host_->Complain(stream_->peer(), problem.message);
  EncodeHello(NodeHello{.refusal = problem.message, .denied = problem.code == Code::kInvalid},
              stream_->Output());
  phase_ = Phase::kRefused;
}

size_t ClientConnection::TakeFrame(std::string_view input, Caller& caller) {
  if (skip_bytes_ > 0) {
    const size_t skipped = std::min(skip_bytes_, input.size());
    skip_bytes_ -= skipped;
    return skipped;
  }
  const std::optional<FrameHeader> header = PeekFrameHeader(input);
  if (!header) {
    return 0;
  }
  const bool oversized = header->body_bytes > kMaxRequestBytes;
  const size_t frame_bytes = kFrameHeaderBytes + (oversized ? 0 : header->body_bytes);
  if (arriving_bytes_ == 0 && !HasRoomFor(frame_bytes)) {
    blocked_bytes_ = frame_bytes;
    stream_->PauseInput(true);
    return 0;
  }
  if (input.size() < frame_bytes) {
    arriving_bytes_ = frame_bytes;
    return 0;
  }
  if (std::exchange(arriving_bytes_, 0) > 0) {
    stalled_for_ = {};
  }
  if (oversized) {
    skip_bytes_ = header->body_bytes;
    RefuseRequest(header->tag, PastLimit("the request", skip_bytes_, kMaxRequestBytes).message);
  } else {
    Dispatch(header->tag, input.substr(kFrameHeaderBytes, header->body_bytes), caller);
  }
  return frame_bytes;
}

void ClientConnection::Dispatch(uint64_t tag, std::string_view body, Caller& caller) {
  const size_t kind = body.empty() ? 0 : static_cast<uint8_t>(body.front());
  Request outsized;  // The vectors of a large request are not worth keeping.
  Request& request = body.size() > kMiB ? outsized : host_->scratch[kind % host_->scratch.size()];
  if (const Status decoded = DecodeRequest(body, request); !decoded) {
    RefuseRequest(tag, decoded.error().message);
    return;
  }
  if (grant_.role != UserRole::kAdmin && grant_.role < RoleNeededFor(request)) {
    RefuseRequest(tag, fmt::format("not allowed: this needs the role {}, and {} has the role {}",
                                   UserRoleName(RoleNeededFor(request)),
                                   grant_.user.empty() ? "a node" : "user " + grant_.user,
                                   UserRoleName(grant_.role)));
    return;
  }
  if (free_tags_.empty()) {
    free_tags_.push_back(static_cast<uint32_t>(unanswered_.size()));
    unanswered_.emplace_back();
  }
  caller.tag = free_tags_.back();
  free_tags_.pop_back();
  unanswered_[caller.tag] = {tag, body.size() + kUnansweredOverheadBytes,
                             host_->meter.Arrive(request)};
  unanswered_bytes_ += unanswered_[caller.tag].cost_bytes;
  host_->service->Handle(request, caller);
}

void ClientConnection::RefuseRequest(uint64_t tag, std::string_view problem) {
  host_->Complain(stream_->peer(), problem);
  Send(tag, {.outcome = Outcome::kInvalid, .text = problem});
}

void ClientConnection::OnReply(uint64_t tag, const Reply& reply) {
  const Unanswered request = std::exchange(unanswered_[tag], {});
  SPIN_CHECK(request.cost_bytes > 0);
  unanswered_bytes_ -= request.cost_bytes;
  free_tags_.push_back(static_cast<uint32_t>(tag));
  if (host_ != nullptr) {
    host_->meter.Answer(request.arrival, reply.outcome);
  }

  // The size of a read's answer is known only now. A read can be asked again, so an answer that
  // there is no room for is dropped.
  const size_t cell_bytes = CellBytesOf(reply);
  if (stream_ == nullptr) {
    // Nobody is listening.
  } else if (cell_bytes + kKiB > kMaxReplyBytes) {
    const std::string problem = PastLimit("the reply", cell_bytes + kKiB, kMaxReplyBytes).message +
                                "; read fewer columns at a time";
    Send(request.tag, {.outcome = Outcome::kInvalid, .text = problem});
  } else if (const size_t unsent = stream_->unsent_bytes();
             cell_bytes > kUnansweredOverheadBytes &&
             (unsent >= 2 * host_->limits.connection_bytes ||
              (host_->short_of_memory() && unsent + cell_bytes > host_->limits.assured_bytes))) {
    Send(request.tag,
         {.outcome = Outcome::kRetry, .text = "too many replies are waiting to be read"});
  } else {
    Send(request.tag, reply);
  }
  if (!reading_) {
    Settle();
  }
}

void ClientConnection::Send(uint64_t tag, const Reply& reply) {
  std::string& out = stream_->Output();
  AppendFrame(out, tag, [&] { EncodeReply(reply, out); });
  sent_since_tick_ = true;
}

bool ClientConnection::HasRoomFor(size_t request_bytes) const {
  const ClientLimits& limits = host_->limits;
  const size_t own = unanswered_bytes_ + stream_->unsent_bytes();
  const size_t others = host_->total_held_bytes - held_bytes_;
  return own + request_bytes <= limits.assured_bytes ||
         (own < limits.connection_bytes && others + own < limits.total_bytes);
}

// Brings the host's accounts up to date, and resumes input if there is room again.
void ClientConnection::Settle() {
  if (host_ == nullptr) {
    return;
  }
  const size_t held =
      unanswered_bytes_ + (stream_ == nullptr ? 0 : arriving_bytes_ + stream_->unsent_bytes());
  host_->total_held_bytes += held - std::exchange(held_bytes_, held);
  if (stream_ == nullptr) {
    if (held == 0) {
      std::exchange(host_, nullptr)->Forget(id_);
    }
    return;
  }
  if (blocked_bytes_ > 0 && HasRoomFor(blocked_bytes_)) {
    blocked_bytes_ = 0;
    stream_->PauseInput(false);
  }
  if (!watched_ && NeedsTicks()) {
    watched_ = true;
    host_->Watch(shared_from_this());
  }
}

bool ClientConnection::NeedsTicks() const {
  if (phase_ == Phase::kSilent) {
    // A pool of Redis connections may say nothing until it needs one, unless it must log in.
    return !admitted_ || host_->authenticator != nullptr;
  }
  return phase_ != Phase::kServing || held_bytes_ > 0 || blocked_bytes_ > 0;
}

bool ClientConnection::Tick() {
  if (stream_ == nullptr) {
    return false;
  }
  const bool serving = phase_ == Phase::kServing;
  const size_t unsent = stream_->unsent_bytes();
  const bool hoarding =
      host_->short_of_memory() && arriving_bytes_ + unsent > host_->limits.assured_bytes;
  stalled_for_ = !serving || hoarding ? stalled_for_ + kPulsePeriod : Duration{};
  if (stalled_for_ > (serving ? host_->limits.stall : host_->limits.greeting)) {
    if (serving) {
      host_->Complain(stream_->peer(), kCutOffComplaint);
    }
    Close();
    return false;
  }

  const bool heard = std::exchange(heard_since_tick_, false);
  const bool owes = unanswered_bytes_ > 0 || blocked_bytes_ > 0 || (arriving_bytes_ > 0 && heard);
  if (!std::exchange(sent_since_tick_, false) && owes && unsent == 0) {
    AppendFrame(stream_->Output(), 0, [] {});
  }
  Settle();
  watched_ = NeedsTicks();
  return watched_;
}

void ClientConnection::OnDrained() {
  if (phase_ == Phase::kServing && arriving_bytes_ == 0) {
    stalled_for_ = {};
  }
  Settle();
}

void ClientConnection::OnClosed(const Error& /*reason*/) { Close(); }

void ClientConnection::Close() {
  const auto self = shared_from_this();
  stream_.reset();
  Settle();
}

void ClientConnection::CloseIfLapsed() {
  if (stream_ != nullptr && !host_->authenticator->Honours(grant_)) {
    host_->Complain(stream_->peer(), kLapsedComplaint);
    Close();
  }
}

void ClientConnection::Detach() {
  stream_.reset();
  host_ = nullptr;
}

}  // namespace spinnaker
