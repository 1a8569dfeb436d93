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

// No less than the encoded size of what the reply has read, and not much more.
size_t DataBytesOf(const Reply& reply) {
  constexpr size_t kCellFieldBytes = 20;
  size_t bytes = 0;
  std::string_view row;
  for (const CellView& cell : reply.cells) {
    bytes += kCellFieldBytes + cell.column.size() + cell.value.size();
    bytes += cell.row == row ? 0 : cell.row.size();
    row = cell.row;
  }
  return bytes + reply.resume.size() + (reply.outcome == Outcome::kOk ? reply.text.size() : 0);
}

}  // namespace

ClientConnection::ClientConnection(ConnectionHost& host, uint64_t id,
                                   std::unique_ptr<Stream> stream)
    : ServedConnection(host, ClientBudget::Tier::kNative, id, std::move(stream)) {}

void ClientConnection::Start(bool admitted) {
  admitted_ = admitted;
  stream_->ExpectPauses();
  stream_->SetHandler(*this);
  Settle();
}

size_t ClientConnection::Take(std::string_view input) {
  Caller caller{Share(this)};
  if (phase_ == Phase::kSilent && !input.empty()) {
    phase_ = Phase::kGreeting;
    if (input.front() == kTlsHandshakeByte) {
      RefuseClient({Code::kInvalid, "it speaks TLS, and this node has no --tls-cert"});
    } else if (input.front() != kClientMagic.front()) {
      std::exchange(host_, nullptr)->ServeResp(id_, std::move(stream_), admitted_);
      return 0;
    }
  }
  std::string_view rest = input;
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
  return input.size() - rest.size();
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
  const auto hear = [weak = std::weak_ptr(Share(this)), version](const Result<Grant>& result) {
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
  if (!Await(frame_bytes) || input.size() < frame_bytes) {
    return 0;
  }
  account_.EndReservation();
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
  Effect effect = std::holds_alternative<WriteRequest>(request) ? Effect::kWrites : Effect::kOther;
  if (std::holds_alternative<GetRequest>(request) || std::holds_alternative<ScanRequest>(request)) {
    effect = Effect::kReads;
  }
  unanswered_[caller.tag] = {tag, body.size() + kUnansweredOverheadBytes,
                             host_->meter.Arrive(request), effect};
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
  if (stream_ != nullptr) {
    Answer(request, reply);
  }
  Settle();
}

// The size of an answer is known only now. A read can be asked again, so an answer that there is no
// room for is dropped. The answer to a write is dropped only when the node is out of memory too,
// since a retry may not get it back.
void ClientConnection::Answer(const Unanswered& request, const Reply& reply) {
  constexpr std::string_view kCrowded = "too many replies are waiting to be read";
  const size_t bytes = request.effect == Effect::kOther ? 0 : DataBytesOf(reply);
  const bool fits =
      bytes <= kUnansweredOverheadBytes || account_.HasRoomToSend(stream_->unsent_bytes(), bytes);
  if (bytes + kKiB > kMaxReplyBytes) {
    const std::string problem = PastLimit("the reply", bytes + kKiB, kMaxReplyBytes).message +
                                "; read fewer columns at a time";
    Send(request.tag, {.outcome = Outcome::kInvalid, .text = problem});
  } else if (!fits && request.effect == Effect::kReads) {
    Send(request.tag, {.outcome = Outcome::kRetry, .text = kCrowded});
  } else if (!fits && !account_.MayOverdraw()) {
    Send(request.tag, {.outcome = Outcome::kInDoubt, .text = kCrowded});
  } else {
    Send(request.tag, reply);
  }
}

void ClientConnection::Send(uint64_t tag, const Reply& reply) {
  std::string& out = stream_->Output();
  AppendFrame(out, tag, [&] { EncodeReply(reply, out); });
  sent_since_tick_ = true;
}

bool ClientConnection::Await(size_t bytes) {
  if (Reserve(bytes)) {
    return true;
  }
  wanted_bytes_ = bytes;
  HoldBack();
  return false;
}

bool ClientConnection::lingering() const {
  if (phase_ == Phase::kSilent) {
    // A pool of Redis connections may say nothing until it needs one, unless it must log in.
    return !admitted_ || host_->authenticator != nullptr;
  }
  return phase_ != Phase::kServing;
}

// A pulse tells a client that waits that the node is alive.
bool ClientConnection::OnTick(bool heard) {
  const bool owes = unanswered_bytes_ > 0 || held_back_ || (account_.reserved_bytes() > 0 && heard);
  if (!std::exchange(sent_since_tick_, false) && owes && stream_->unsent_bytes() == 0) {
    AppendFrame(stream_->Output(), 0, [] {});
  }
  return true;
}

}  // namespace spinnaker
