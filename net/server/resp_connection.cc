#include "net/server/resp_connection.h"

#include <fmt/core.h>

#include <utility>

namespace spinnaker {
namespace {

using Found = resp::Parser::Found;

// The shared vectors of a command with more arguments than this are not worth keeping.
constexpr size_t kKeptArguments = 4096;
// A reply of this size is handed to the stream, where it can be, instead of being copied.
constexpr size_t kMovedReplyBytes = 64 * kKiB;
// For a connection that has not logged in.
constexpr size_t kMaxUnauthenticatedCommandBytes = 4 * kKiB;
constexpr size_t kMaxUnauthenticatedCommands = 32;

}  // namespace

RespConnection::RespConnection(ConnectionHost& host, RespGateway& gateway, uint64_t id,
                               std::unique_ptr<Stream> stream)
    : host_(&host),
      gateway_(&gateway),
      stream_(std::move(stream)),
      settings_{.id = id},
      pipeline_(gateway.backend.loop, *this) {}

void RespConnection::Start(bool admitted) {
  ++gateway_->backend.clients;
  stream_->SetHandler(*this);
  if (!admitted) {
    AnswerError(fmt::format("max number of clients reached: the node's limit is {}; close some",
                            host_->limits.connections));
    settings_.quitting = true;
  }
  Settle();
}

size_t RespConnection::OnInput(std::string_view bytes) {
  heard_since_tick_ = true;
  std::string_view rest = bytes;
  while (!rest.empty()) {
    const size_t taken = settings_.quitting ? rest.size() : TakeStep(rest);
    if (taken == 0) {
      break;
    }
    rest.remove_prefix(taken);
  }
  Settle();
  return bytes.size() - rest.size();
}

size_t RespConnection::TakeStep(std::string_view input) {
  const auto [found, bytes] = parser_.Next(input);
  if (unauthenticated() && !AdmitUnauthenticated({found, bytes})) {
    return input.size();
  }
  if (found == Found::kTooLittle) {
    const size_t needed = bytes + parser_.held_bytes();
    if (needed > arriving_bytes_ && Await({.bytes = needed, .whole = false})) {
      arriving_bytes_ = needed;
    }
    return 0;
  }
  if (found == Found::kCommand) {
    if (!TakeCommand(input, bytes)) {
      return 0;
    }
  } else if (found != Found::kNothing) {
    if (!Await({})) {
      return 0;
    }
    AnswerError(parser_.problem());
    settings_.quitting = found == Found::kGarbage;
  }
  parser_.Pop();
  unauthenticated_commands_ = unauthenticated() ? unauthenticated_commands_ + 1 : 0;
  if (std::exchange(arriving_bytes_, 0) > 0 && !unauthenticated()) {
    stalled_for_ = {};
  }
  return settings_.quitting ? input.size() : bytes;
}

bool RespConnection::TakeCommand(std::string_view input, size_t bytes) {
  resp::Backend& backend = gateway_->backend;
  parser_.GetArguments(input, backend.arguments);
  const resp::CommandSpec* command = resp::FindCommand(backend.arguments.front());
  const resp::Access access = command == nullptr ? resp::Access::kNone : command->access;
  bool starts = Await({.bytes = bytes, .access = access});
  if (starts) {
    std::string answer;
    if (resp::Started operation =
            resp::Execute(command, {backend, settings_, backend.arguments, answer})) {
      pipeline_.Start(std::move(operation), access, bytes);
    } else if (settings_.login) {
      LogIn();
      starts = false;
    } else {
      pipeline_.Answer(answer);
    }
  }
  if (backend.arguments.size() > kKeptArguments) {
    backend.arguments = std::vector<std::string_view>();
    backend.get = GetRequest();
    backend.write = WriteRequest();
  }
  return starts;
}

bool RespConnection::AdmitUnauthenticated(resp::Parser::Step step) {
  if (step.found == Found::kOversized || step.bytes > kMaxUnauthenticatedCommandBytes ||
      unauthenticated_commands_ >= kMaxUnauthenticatedCommands) {
    AnswerError("too much was sent without AUTH");
    settings_.quitting = true;
  }
  return !settings_.quitting;
}

// The command stays in the input, to be run again.
void RespConnection::LogIn() {
  stream_->PauseInput(true);
  const auto hear = [weak = weak_from_this()](const Result<Grant>& result) {
    if (const auto self = weak.lock(); self != nullptr && self->stream_ != nullptr) {
      if (!result) {
        self->host_->Complain(self->stream_->peer(), result.error().message);
      }
      self->settings_.login_result = result;
      self->stream_->PauseInput(false);
    }
  };
  host_->authenticator->Check(*std::exchange(settings_.login, std::nullopt), stream_->peer(), hear);
}

void RespConnection::AnswerError(std::string_view problem) {
  host_->Complain(stream_->peer(), problem);
  std::string answer;
  resp::Writer(answer, settings_.dialect).Error(fmt::format("ERR {}", problem));
  pipeline_.Answer(answer);
}

// True if it need not wait.
bool RespConnection::Await(Need need) {
  if (IsMet(need)) {
    return true;
  }
  awaited_ = need;
  stream_->PauseInput(true);
  return false;
}

bool RespConnection::IsMet(Need need) {
  if (!pipeline_.Admits(need.access)) {
    return false;
  }
  const ClientLimits& limits = host_->limits;
  const size_t own = pipeline_.held_bytes() + stream_->unsent_bytes();
  if (own + need.bytes <= limits.assured_bytes ||
      (own < limits.connection_bytes && others_bytes() + own < limits.total_bytes)) {
    return true;
  }
  if (arriving_bytes_ <= limits.assured_bytes || own >= limits.connection_bytes) {
    return false;
  }
  // It was let in with a large command, and only the end of that frees the memory.
  if (!need.whole && gateway_->favoured == 0) {
    gateway_->favoured = settings_.id;
  }
  return need.whole || gateway_->favoured == settings_.id;
}

size_t RespConnection::others_bytes() const {
  return host_->total_held_bytes + gateway_->held_bytes - held_bytes_;
}

bool RespConnection::HasRoomForReply(size_t bytes, bool next) const {
  const ClientLimits& limits = host_->limits;
  const size_t unsent = stream_->unsent_bytes();
  const size_t own = next ? unsent : unsent + pipeline_.held_bytes() + bytes;
  return (next ? unsent + bytes : own) <= limits.assured_bytes ||
         (own < limits.connection_bytes && others_bytes() + own < limits.total_bytes);
}

void RespConnection::Send(std::string& reply) {
  std::string& out = stream_->Output();
  if (out.empty() && reply.size() >= kMovedReplyBytes) {
    out.swap(reply);
  } else {
    out.append(reply);
  }
}

// Brings the gateway's accounts up to date, and resumes input if what it waits for has come.
void RespConnection::Settle() {
  if (host_ == nullptr) {
    return;
  }
  const size_t held =
      pipeline_.held_bytes() + (stream_ == nullptr ? 0 : arriving_bytes_ + stream_->unsent_bytes());
  gateway_->held_bytes += held - std::exchange(held_bytes_, held);
  if (gateway_->favoured == settings_.id && pipeline_.empty() &&
      (stream_ == nullptr || arriving_bytes_ <= host_->limits.assured_bytes)) {
    gateway_->favoured = 0;
  }
  if (stream_ == nullptr) {
    if (pipeline_.empty()) {
      std::exchange(host_, nullptr)->Forget(settings_.id);  // It may be gone after this.
    }
    return;
  }
  if (awaited_ && IsMet(*awaited_)) {
    awaited_.reset();
    stream_->PauseInput(false);
  }
  if (!watched_ && NeedsTicks()) {
    watched_ = true;
    host_->Watch(shared_from_this());
  }
}

bool RespConnection::NeedsTicks() const {
  return held_bytes_ > 0 || awaited_ || settings_.quitting || unauthenticated();
}

bool RespConnection::Stalled() {
  const ClientLimits& limits = host_->limits;
  const size_t its_fault = stream_->unsent_bytes() + (awaited_ ? 0 : arriving_bytes_);
  const bool hoarding =
      others_bytes() + held_bytes_ >= limits.total_bytes && its_fault > limits.assured_bytes;
  const bool lingering = (settings_.quitting || unauthenticated()) && pipeline_.empty();
  stalled_for_ = hoarding || lingering ? stalled_for_ + kPulsePeriod : Duration{};
  if (hoarding && stalled_for_ > limits.stall) {
    host_->Complain(stream_->peer(), kCutOffComplaint);
    return true;
  }
  return stalled_for_ > limits.greeting;
}

bool RespConnection::Tick() {
  if (stream_ == nullptr) {
    return false;
  }
  // Closing with input unread would reset the connection, and the last reply might be lost.
  const bool quiet = !std::exchange(heard_since_tick_, false);
  if (Stalled() ||
      (settings_.quitting && quiet && pipeline_.empty() && stream_->unsent_bytes() == 0)) {
    Close();
    return false;
  }
  pipeline_.Resume();
  Settle();
  watched_ = NeedsTicks();
  return watched_;
}

void RespConnection::OnDrained() {
  if (arriving_bytes_ <= host_->limits.assured_bytes && !unauthenticated()) {
    stalled_for_ = {};
  }
  pipeline_.Resume();
  Settle();
}

void RespConnection::OnClosed(const Error& /*reason*/) { Close(); }

void RespConnection::Close() {
  const auto self = shared_from_this();
  --gateway_->backend.clients;
  stream_.reset();
  pipeline_.Abandon();
  Settle();
}

void RespConnection::CloseIfLapsed() {
  if (stream_ == nullptr) {
    return;
  }
  const auto& result = settings_.login_result;
  const Authenticator& authenticator = *host_->authenticator;
  if (!authenticator.Honours(settings_.grant) ||
      (result && *result && !authenticator.Honours(**result))) {
    host_->Complain(stream_->peer(), kLapsedComplaint);
    Close();
  }
}

void RespConnection::Detach() {
  stream_.reset();
  host_ = nullptr;
}

}  // namespace spinnaker
