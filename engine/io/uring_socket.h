#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "engine/io/network.h"
#include "engine/io/resolver.h"
#include "engine/io/socket_buffers.h"
#include "engine/io/uring_loop.h"

namespace spinnaker {

class UringSocket;

// What the sockets of one network share. It lasts until the kernel has let go of them all.
class SocketCommons : public std::enable_shared_from_this<SocketCommons> {
 public:
  SocketCommons(UringLoop& owner, bool buffer_ring)
      : loop(&owner), receive_buffers(owner.ring(), buffer_ring), resolver(owner) {}

  // Calls Settle() at the end of the turn.
  void SettleLater(std::weak_ptr<UringSocket> socket);

  UringLoop* loop;
  ReceiveBuffers receive_buffers;
  StringPool strings;
  std::unordered_set<UringSocket*> pausable;  // Those that expect pauses.
  Instant crowded_until;  // A paused socket has lately reached its limit of input.
  Resolver resolver;

 private:
  void SettleAll();

  std::vector<std::weak_ptr<UringSocket>> unsettled_;
  std::vector<std::weak_ptr<UringSocket>> settling_;
};

// A non-blocking TCP socket with this project's options set, which accepted sockets inherit.
// Returns -1 and sets errno on failure.
[[nodiscard]] int OpenTcpSocket(int family);

// The state behind a Stream. Requests in flight share it, so it outlives the Stream for a moment.
class UringSocket : public std::enable_shared_from_this<UringSocket> {
 public:
  // Takes a connected, blocking `descriptor`, or -1 before Connect().
  UringSocket(std::shared_ptr<SocketCommons> commons, int descriptor, std::string peer);
  ~UringSocket();

  void Connect();
  void Close();  // Ends the callbacks and the connection.
  void Settle();

  void SetHandler(Stream::Handler& handler);
  std::string& Output();
  void PauseInput(bool paused);
  void ExpectPauses();
  [[nodiscard]] size_t unsent_bytes() const { return output_.size() + sending_.size() - sent_; }
  [[nodiscard]] const std::string& peer() const { return peer_; }

 private:
  class Request final : public UringLoop::Operation {
   public:
    using Method = void (UringSocket::*)(int, uint32_t);
    Request(UringSocket& socket, Method method) : socket_(&socket), method_(method) {}
    void OnComplete(int result, uint32_t flags) override { (socket_->*method_)(result, flags); }

   private:
    UringSocket* socket_;
    Method method_;
  };

  io_uring_sqe* Prepare(Request& request);
  void SettleLater();
  void End(Error reason);
  void Break(Error reason);

  void DialNext(int last_error);
  void OnDialled(int result, uint32_t flags);

  void Receive();
  void OnReceived(int result, uint32_t flags);
  void OnReadable(int result, uint32_t flags);
  void OnNoBytes(int result);
  void Accept(std::string_view bytes);
  void OfferHeldInput();
  void TrimHeldInput();
  void TrimOutput();
  size_t Offer(std::string_view bytes);
  [[nodiscard]] bool wants_input() const;

  void Send();
  void OnSent(int result, uint32_t flags);

  std::shared_ptr<SocketCommons> commons_;
  int descriptor_;
  std::string peer_;
  Stream::Handler* handler_ = nullptr;
  std::vector<SocketAddress> untried_;  // The last is tried first.

  std::string held_;  // Input that was not consumed, from `consumed_` on.
  size_t consumed_ = 0;
  std::string output_;
  std::string sending_;  // The kernel has it, from `sent_` on.
  size_t sent_ = 0;

  std::optional<Error> end_;  // No more input will come, for this reason.
  bool connected_;
  bool broken_ = false;  // No more output can go.
  bool closed_ = false;
  bool paused_ = false;
  bool expects_pauses_ = false;
  bool offer_due_ = false;
  bool congested_ = false;  // It expects pauses, and its last send did not take all.
  bool throttled_ = false;  // The receive in flight was asked to end.
  bool settle_due_ = false;

  Request dial_{*this, &UringSocket::OnDialled};
  Request receive_{*this, &UringSocket::OnReceived};
  Request poll_{*this, &UringSocket::OnReadable};
  Request send_{*this, &UringSocket::OnSent};
};

}  // namespace spinnaker
