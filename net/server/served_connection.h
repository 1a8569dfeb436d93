#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>
#include <variant>

#include "net/server/client_budget.h"
#include "net/server/client_server.h"

namespace spinnaker {

class ServedConnection;

// What the connections of one ClientServer share.
class ConnectionHost {
 public:
  ConnectionHost(Loop& loop, const ClientLimits& its_limits)
      : limits(its_limits), budget(loop, its_limits), meter(loop) {}
  virtual ~ConnectionHost() = default;

  // Asks for calls of Tick(), until one returns false.
  virtual void Watch(std::shared_ptr<ServedConnection> connection) = 0;
  virtual void Forget(uint64_t connection_id) = 0;
  // Puts a RESP connection in the place of the one that has this id.
  virtual void ServeResp(uint64_t connection_id, std::unique_ptr<Stream> stream, bool admitted) = 0;
  // Logs a warning, unless there have been many of late.
  virtual void Complain(std::string_view peer, std::string_view problem) = 0;

  Service* service = nullptr;
  std::unique_ptr<Authenticator> authenticator;  // Null if there are no passwords.
  Uuid cluster;
  ClientLimits limits;
  ClientBudget budget;
  RequestMeter meter;
  // One for each kind of request, so that decoding reuses their vectors.
  std::array<Request, std::variant_size_v<Request>> scratch;
};

// A client's connection in either protocol. It keeps the connection's account, pauses and resumes
// its input, and closes it if it stalls. It outlives its stream until its requests have ended.
class ServedConnection : public Stream::Handler,
                         public std::enable_shared_from_this<ServedConnection> {
 public:
  // Called every kPulsePeriod while it is watched. Returns whether it still needs that.
  bool Tick();
  // The users have changed.
  void CloseIfLapsed();
  // The host is going away.
  void Detach();

  size_t OnInput(std::string_view bytes) final;
  void OnDrained() final;
  void OnClosed(const Error& /*reason*/) final { Close(); }

 protected:
  ServedConnection(ConnectionHost& host, ClientBudget::Tier tier, uint64_t id,
                   std::unique_ptr<Stream> stream);

  // Returns how much of `input` it has consumed.
  virtual size_t Take(std::string_view input) = 0;
  // Whether the input that HoldBack() paused can go on.
  virtual bool MayResume() = 0;
  // There may be room for more replies.
  virtual void OnRoom() {}
  // `heard` says whether input has come since the last tick. False closes the connection.
  virtual bool OnTick(bool heard) = 0;
  virtual void OnClose() {}
  // It has yet to be let in, or has been told to go, and may stay so only for a while.
  [[nodiscard]] virtual bool lingering() const = 0;
  [[nodiscard]] virtual bool lapsed() const = 0;

  [[nodiscard]] ClientBudget::Usage UsageWith(size_t working_bytes) const {
    return {working_bytes, stream_->unsent_bytes(), paused_bytes_};
  }
  [[nodiscard]] virtual size_t working_bytes() const = 0;

  void HoldBack();
  // Brings the account up to date, and resumes input if it can. It may destroy a closed connection.
  void Settle();
  void Close();

  template <typename Self>
  [[nodiscard]] std::shared_ptr<Self> Share(Self* self) {
    return {shared_from_this(), self};
  }

  ConnectionHost* host_;                   // Null once the host has let go of it.
  std::unique_ptr<Stream> stream_;         // Null once closed.
  mutable ClientBudget::Account account_;  // To ask for room is to take a place in a queue.
  uint64_t id_;
  bool held_back_ = false;

 private:
  [[nodiscard]] bool NeedsTicks() const {
    return account_.held_bytes() > 0 || held_back_ || lingering();
  }

  size_t paused_bytes_ = 0;
  bool reading_ = false;  // Inside OnInput().
  bool watched_ = false;
  bool heard_since_tick_ = false;
};

}  // namespace spinnaker
