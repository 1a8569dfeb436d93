#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "net/client/session.h"
#include "net/protocol/framing.h"

namespace spinnaker {

// A session's one connection to a node. No request is sent before the node has said hello, so a
// node that is dead, stopped or of another cluster never puts a write in doubt.
class NodeLink final : public Stream::Handler {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;
    virtual Status CheckCluster(Uuid cluster) = 0;
    virtual void OnUsable(NodeLink& link) = 0;
    virtual void OnSilent(NodeLink& link) = 0;
    // What was in flight will never be answered.
    virtual void OnDown(NodeLink& link) = 0;
    virtual void OnReply(NodeLink& link, uint64_t tag, const Reply& reply) = 0;
  };

  NodeLink(Loop& loop, Network& network, std::string address, const SessionOptions& options,
           Observer& observer)
      : loop_(&loop),
        network_(&network),
        options_(&options),
        address_(std::move(address)),
        observer_(&observer) {}

  // Both do nothing unless it is down. After a failure, Connect() waits out a pause.
  void Connect();
  void ConnectNow();

  // `append_body` is given the string to append to. It must be greeted().
  template <typename AppendBody>
  void Send(uint64_t tag, AppendBody append_body) {
    std::string& out = stream_->Output();
    AppendFrame(out, tag, [&] { append_body(out); });
    ++owed_;
  }

  // Silence is counted in ticks, not read from the clock, so that a client that was itself paused
  // does not blame the node.
  void Tick(Duration period);

  [[nodiscard]] bool down() const { return stream_ == nullptr; }
  [[nodiscard]] bool greeted() const { return greeted_; }
  [[nodiscard]] bool silent() const { return silent_; }
  [[nodiscard]] bool owes_replies() const { return owed_ > 0; }
  [[nodiscard]] bool usable() const { return greeted_ && !silent_; }
  // Its last attempt to connect failed; and that was for its credentials, or the node's.
  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] bool denied() const { return failed() && denied_; }
  [[nodiscard]] const std::string& address() const { return address_; }
  // Why it is not usable, with its address.
  [[nodiscard]] std::string Problem() const;

  size_t OnInput(std::string_view bytes) override;
  void OnClosed(const Error& reason) override;

 private:
  // These give how much of `input` they have consumed.
  Result<size_t> TakeHello(std::string_view input);
  Result<size_t> TakeReply(std::string_view input);
  void Drop(std::string reason);

  Loop* loop_;
  Network* network_;
  const SessionOptions* options_;
  std::string address_;
  Observer* observer_;

  std::unique_ptr<Stream> stream_;
  bool greeted_ = false;
  bool silent_ = false;
  size_t owed_ = 0;  // Replies.
  Duration quiet_for_{};
  Reply reply_;

  std::string failure_;
  bool failed_ = false;
  bool denied_ = false;
  Duration reconnect_pause_{};
  Instant reconnect_at_;
};

}  // namespace spinnaker
