#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "engine/base/bounds.h"
#include "engine/base/result.h"
#include "engine/io/network.h"

namespace spinnaker {

inline constexpr size_t kMaxFrameBytes = kMaxRecordBytes + 3 * kMiB;
// From a peer that has not shown who it is.
inline constexpr size_t kMaxGreetingFrameBytes = 4 * kKiB;
// Starts the first frame of a node that has a cluster secret.
inline constexpr std::string_view kChallengeMagic = "SPINAUTH";

// Ordered, reliable frames between two nodes. Destroying it closes it, drops unsent frames and ends
// its callbacks; that is allowed inside any of them.
class Channel {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;
    virtual void OnFrame(std::string_view frame) = 0;  // The view ends with the call.
    virtual void OnClosed(const Error& reason) = 0;    // The last callback.
  };

  virtual ~Channel() = default;

  virtual void SetHandler(Handler& handler) = 0;

  // Queues the frame `head` + `body`, of at most kMaxFrameBytes. All of a turn's frames go out
  // together at its end. It never refuses: the caller bounds unsent_bytes().
  virtual void Send(std::string_view head, std::string_view body) = 0;
  [[nodiscard]] virtual size_t unsent_bytes() const = 0;

  // From the next frame on, a larger one closes the channel before any memory is taken for it.
  virtual void LimitFrames(size_t bytes) = 0;

  [[nodiscard]] virtual std::string_view kind() const = 0;  // "tcp" or "rdma".
  [[nodiscard]] virtual const std::string& peer() const = 0;
};

// How peers reach each other. Belongs to one loop, and outlives its channels.
class Transport {
 public:
  using Acceptor = std::function<void(std::unique_ptr<Channel>)>;

  virtual ~Transport() = default;

  virtual Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) = 0;

  // Returns at once. Frames wait until the channel is connected; a failure is OnClosed().
  virtual std::unique_ptr<Channel> Connect(const std::string& address) = 0;
};

}  // namespace spinnaker
