#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "net/resp/parser.h"
#include "net/resp/pipeline.h"
#include "net/server/resp_gateway.h"
#include "net/server/served_connection.h"

namespace spinnaker {

// A Redis client's connection: it reads commands as far as the budget allows, and feeds them to a
// pipeline.
class RespConnection final : public ServedConnection, private resp::Pipeline::Host {
 public:
  RespConnection(ConnectionHost& host, RespGateway& gateway, uint64_t id,
                 std::unique_ptr<Stream> stream);

  // A client that is not `admitted` is told that there are too many connections.
  void Start(bool admitted);

  [[nodiscard]] bool OwesOutput() const override { return !pipeline_.empty(); }

 private:
  // What the next command needs before input can go on.
  struct Need {
    size_t bytes = 0;
    resp::Access access = resp::Access::kNone;
  };

  size_t Take(std::string_view input) override;
  bool MayResume() override { return IsMet(awaited_); }
  void OnRoom() override { pipeline_.Resume(); }
  bool OnTick(bool heard) override;
  void OnClose() override;
  [[nodiscard]] bool lingering() const override {
    return (settings_.quitting || unauthenticated()) && pipeline_.empty();
  }
  [[nodiscard]] bool lapsed() const override;
  [[nodiscard]] size_t working_bytes() const override { return pipeline_.held_bytes(); }

  void Send(std::string& reply) override;
  [[nodiscard]] bool HasRoomForReply(size_t bytes, bool next) const override;
  [[nodiscard]] bool MayOverdraw() const override { return account_.MayOverdraw(); }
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

  RespGateway* gateway_;
  resp::Settings settings_;
  resp::Parser parser_;
  resp::Pipeline pipeline_;

  Need awaited_;                         // While input is held back.
  size_t unauthenticated_commands_ = 0;  // Since it was last logged in.
};

}  // namespace spinnaker
