#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>
#include <variant>
#include <vector>

#include "net/protocol/framing.h"
#include "net/server/client_server.h"

namespace spinnaker {

inline constexpr std::string_view kCutOffComplaint =
    "cut off: it holds memory that others need, and is too slow to send its request or to read its "
    "replies";
inline constexpr std::string_view kLapsedComplaint = "closed: its user has been removed or changed";

// A connection in either protocol, as its host sees it.
class ServedConnection {
 public:
  virtual ~ServedConnection() = default;

  // Called every kPulsePeriod while it is watched. Returns whether it still needs that.
  virtual bool Tick() = 0;

  // The users have changed.
  virtual void CloseIfLapsed() = 0;

  // The host is going away.
  virtual void Detach() = 0;
};

// What the connections of one ClientServer share.
class ConnectionHost {
 public:
  explicit ConnectionHost(Loop& loop) : meter(loop) {}
  virtual ~ConnectionHost() = default;

  // Asks for calls of Tick(), until one returns false.
  virtual void Watch(std::shared_ptr<ServedConnection> connection) = 0;
  virtual void Forget(uint64_t connection_id) = 0;
  // Puts a RESP connection in the place of the one that has this id.
  virtual void ServeResp(uint64_t connection_id, std::unique_ptr<Stream> stream, bool admitted) = 0;
  // Logs a warning, unless there have been many of late.
  virtual void Complain(std::string_view peer, std::string_view problem) = 0;

  [[nodiscard]] bool short_of_memory() const { return total_held_bytes >= limits.total_bytes; }

  Service* service = nullptr;
  std::unique_ptr<Authenticator> authenticator;  // Null if there are no passwords.
  Uuid cluster;
  ClientLimits limits;
  RequestMeter meter;
  size_t total_held_bytes = 0;  // By native connections.
  // One for each kind of request, so that decoding reuses their vectors.
  std::array<Request, std::variant_size_v<Request>> scratch;
};

// One client's connection. It outlives its stream until the Service has answered it in full.
class ClientConnection final : public ServedConnection,
                               public ReplySink,
                               public Stream::Handler,
                               public std::enable_shared_from_this<ClientConnection> {
 public:
  ClientConnection(ConnectionHost& host, uint64_t id, std::unique_ptr<Stream> stream);

  // A client that is not `admitted` is told that there are too many connections.
  void Start(bool admitted);

  bool Tick() override;
  void CloseIfLapsed() override;
  void Detach() override;

  size_t OnInput(std::string_view bytes) override;
  void OnDrained() override;
  void OnClosed(const Error& reason) override;
  void OnReply(uint64_t tag, const Reply& reply) override;

 private:
  enum class Phase : uint8_t { kSilent, kGreeting, kChecking, kServing, kRefused };

  struct Unanswered {
    uint64_t tag = 0;
    size_t cost_bytes = 0;
    RequestMeter::Arrival arrival;
  };

  // These return how much of `input` they have consumed.
  size_t Greet(std::string_view input);
  size_t TakeFrame(std::string_view input, Caller& caller);

  void Dispatch(uint64_t tag, std::string_view body, Caller& caller);
  void LogIn(Credentials credentials, uint16_t version);
  void Welcome(Grant grant, uint16_t version);
  void RefuseClient(const Error& problem);
  void RefuseRequest(uint64_t tag, std::string_view problem);
  void Send(uint64_t tag, const Reply& reply);
  [[nodiscard]] bool HasRoomFor(size_t request_bytes) const;
  void Settle();
  [[nodiscard]] bool NeedsTicks() const;
  void Close();

  ConnectionHost* host_;
  uint64_t id_;
  std::unique_ptr<Stream> stream_;  // Null once closed.
  Phase phase_ = Phase::kSilent;
  bool admitted_ = true;
  Grant grant_;

  std::vector<Unanswered> unanswered_;  // Indexed by the tag that the Service is given.
  std::vector<uint32_t> free_tags_;
  size_t unanswered_bytes_ = 0;
  size_t arriving_bytes_ = 0;  // Set aside for a request that has begun to arrive.
  size_t blocked_bytes_ = 0;   // Of the request that input is paused for; 0 while it flows.
  size_t skip_bytes_ = 0;      // What is left of an oversized request.
  size_t held_bytes_ = 0;      // Its share of the host's total.

  bool reading_ = false;  // Inside OnInput().
  bool watched_ = false;
  bool sent_since_tick_ = false;
  bool heard_since_tick_ = false;
  Duration stalled_for_{};
};

}  // namespace spinnaker
