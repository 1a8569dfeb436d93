#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "net/protocol/framing.h"
#include "net/server/served_connection.h"

namespace spinnaker {

// A connection in the native protocol, which hands its requests to the Service.
class ClientConnection final : public ServedConnection, public ReplySink {
 public:
  ClientConnection(ConnectionHost& host, uint64_t id, std::unique_ptr<Stream> stream);

  // A client that is not `admitted` is told that there are too many connections.
  void Start(bool admitted);

  void OnReply(uint64_t tag, const Reply& reply) override;

 private:
  enum class Phase : uint8_t { kSilent, kGreeting, kChecking, kServing, kRefused };

  enum class Effect : uint8_t { kReads, kWrites, kOther };

  struct Unanswered {
    uint64_t tag = 0;
    size_t cost_bytes = 0;
    RequestMeter::Arrival arrival;
    Effect effect = Effect::kOther;
  };

  size_t Take(std::string_view input) override;
  bool MayResume() override { return Reserve(wanted_bytes_); }
  bool OnTick(bool heard) override;
  [[nodiscard]] bool lingering() const override;
  [[nodiscard]] bool lapsed() const override { return !host_->authenticator->Honours(grant_); }
  [[nodiscard]] size_t working_bytes() const override { return unanswered_bytes_; }

  // These return how much of `input` they have consumed.
  size_t Greet(std::string_view input);
  size_t TakeFrame(std::string_view input, Caller& caller);

  void Dispatch(uint64_t tag, std::string_view body, Caller& caller);
  void LogIn(Credentials credentials, uint16_t version);
  void Welcome(Grant grant, uint16_t version);
  void RefuseClient(const Error& problem);
  void RefuseRequest(uint64_t tag, std::string_view problem);
  void Answer(const Unanswered& request, const Reply& reply);
  void Send(uint64_t tag, const Reply& reply);
  bool Reserve(size_t bytes) { return account_.Reserve(UsageWith(unanswered_bytes_), bytes); }
  // True if it need not wait.
  bool Await(size_t bytes);

  Phase phase_ = Phase::kSilent;
  bool admitted_ = true;
  Grant grant_;

  std::vector<Unanswered> unanswered_;  // Indexed by the tag that the Service is given.
  std::vector<uint32_t> free_tags_;
  size_t unanswered_bytes_ = 0;
  size_t wanted_bytes_ = 0;  // For the request that input is held back for.
  size_t skip_bytes_ = 0;    // What is left of an oversized request.
  bool sent_since_tick_ = false;
};

}  // namespace spinnaker
