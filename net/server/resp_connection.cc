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
    : ServedConnection(host, ClientBudget::Tier::kResp, id, std::move(stream)),
      gateway_(&gateway),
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

size_t RespConnection::Take(std::string_view input) {
  std::string_view rest = input;
  while (!rest.empty()) {
    const size_t taken = settings_.quitting ? rest.size() : TakeStep(rest);
    if (taken == 0) {
      break;
    }
    rest.remove_prefix(taken);
  }
  return input.size() - rest.size();
}

size_t RespConnection::TakeStep(std::string_view input) {
  const auto [found, bytes] = parser_.Next(input);
  if (unauthenticated() && !AdmitUnauthenticated({found, bytes})) {
    return input.size();
  }
  if (found == Found::kTooLittle) {
    Await({.bytes = bytes + parser_.held_bytes()});
    return 0;
  }
  if (found == Found::kCommand) {
    if (!TakeCommand(input, bytes)) {
      return 0;
    }
  } else if (found != Found::kNothing) {
    if (!Await({.bytes = parser_.problem().size()})) {
      return 0;
    }
    AnswerError(parser_.problem());
    settings_.quitting = found == Found::kGarbage;
  }
  parser_.Pop();
  unauthenticated_commands_ = unauthenticated() ? unauthenticated_commands_ + 1 : 0;
  account_.EndReservation();
  return settings_.quitting ? input.size() : bytes;
}

bool RespConnection::TakeCommand(std::string_view input, size_t bytes) {
  resp::Backend& backend = gateway_->backend;
  parser_.GetArguments(input, backend.arguments);
  const resp::CommandSpec* command = resp::FindCommand(backend.arguments.front());
  const resp::Access access = command == nullptr ? resp::Access::kNone : command->access;
  bool starts = Await({.bytes = bytes, .access = access});
  if (starts) {
    backend.format = host_->service->format();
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
  const auto hear = [weak = std::weak_ptr(Share(this))](const Result<Grant>& result) {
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
  command::ReplyWriter(answer, settings_.dialect).Error(fmt::format("ERR {}", problem));
  pipeline_.Answer(answer);
}

// True if it need not wait.
bool RespConnection::Await(Need need) {
  if (IsMet(need)) {
    return true;
  }
  awaited_ = need;
  HoldBack();
  return false;
}

bool RespConnection::IsMet(Need need) {
  return pipeline_.Admits(need.access) &&
         account_.Reserve(UsageWith(pipeline_.held_bytes()), need.bytes);
}

bool RespConnection::HasRoomForReply(size_t bytes, bool next) const {
  const ClientBudget::Usage usage = UsageWith(pipeline_.held_bytes());
  return next ? account_.AskForNextReply(usage, bytes)
              : account_.HasRoomForLaterReply(usage, bytes);
}

void RespConnection::Send(std::string& reply) {
  std::string& out = stream_->Output();
  if (out.empty() && reply.size() >= kMovedReplyBytes) {
    out.swap(reply);
  } else {
    out.append(reply);
  }
}

// Closing with input unread would reset the connection, and the last reply might be lost.
bool RespConnection::OnTick(bool heard) {
  return !settings_.quitting || heard || !pipeline_.empty() || stream_->unsent_bytes() > 0;
}

void RespConnection::OnClose() {
  --gateway_->backend.clients;
  pipeline_.Abandon();
}

bool RespConnection::lapsed() const {
  const auto& result = settings_.login_result;
  const Authenticator& authenticator = *host_->authenticator;
  return !authenticator.Honours(settings_.grant) ||
         (result && *result && !authenticator.Honours(**result));
}

}  // namespace spinnaker
