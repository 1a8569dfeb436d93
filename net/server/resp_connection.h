#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "net/resp/parser.h"
#include "net/resp/pipeline.h"
#include "net/server/client_server_connection.h"
#include "net/server/resp_gateway.h"

namespace spinnaker {

// A Redis client's connection: it reads commands as far as ClientLimits allow, and feeds them to a
// pipeline. It outlives its stream until the calls that are in flight have ended.
class RespConnection final : public ServedConnection,
                             public Stream::Handler,
                             private resp::Pipeline::Host,
                             public std::enable_shared_from_this<RespConnection> {
 public:
  RespConnection(ConnectionHost& host, RespGateway& gateway, uint64_t id,
                 std::unique_ptr<Stream> stream);

  // A client that is not `admitted` is told that there are too many connections.
  void Start(bool admitted);

  bool Tick() override;
  void CloseIfLapsed() override;
  void Detach() override;

  size_t OnInput(std::string_view bytes) override;
  void OnDrained() override;
  void OnClosed(const Error& reason) override;
  [[nodiscard]] bool OwesOutput() const override { return !pipeline_.empty(); }

 private:
  // What the next command needs before input can go on.
  struct Need {
    size_t bytes = 0;
    resp::Access access = resp::Access::kNone;
    bool whole = true;  // All of it has arrived.
  };

  void Send(std::string& reply) override;
  [[nodiscard]] bool HasRoomForReply(size_t bytes, bool next) const override;
  void OnProgress() override { Settle(); }

  // Returns how much of `input` it has consumed.
  size_t TakeStep(std::string_view input);
  bool TakeCommand(std::string_view input, size_t bytes);
  bool AdmitUnauthenticated(resp::Parser::Step step);
  void LogIn();
  void AnswerError(std::string_view problem);
  bool Await(Need need);
  bool IsMet(Need need);

  [[nodiscard]] bool unauthenticated() const {
    return gateway_->backend.needs_login && settings_.grant.role == UserRole::kNone;
  }
  [[nodiscard]] size_t others_bytes() const;
  [[nodiscard]] bool Stalled();
  void Settle();
  [[nodiscard]] bool NeedsTicks() const;
  void Close();

  ConnectionHost* host_;
  RespGateway* gateway_;
  std::unique_ptr<Stream> stream_;  // Null once closed.
  resp::Settings settings_;
  resp::Parser parser_;
  resp::Pipeline pipeline_;

  std::optional<Need> awaited_;  // While input is paused.
  size_t arriving_bytes_ = 0;    // Set aside for a command that has begun to arrive.
  size_t held_bytes_ = 0;        // Its share of the gateway's total.

  size_t unauthenticated_commands_ = 0;  // Since it was last logged in.
  bool watched_ = false;
  bool heard_since_tick_ = false;
  Duration stalled_for_{};
};

}  // namespace spinnaker
