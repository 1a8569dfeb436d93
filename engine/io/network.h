#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "engine/base/result.h"

namespace spinnaker {

// An ordered, reliable byte stream. Destroying it closes it, drops unsent output and ends its
// callbacks; that is allowed inside any of them.
class Stream {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;

    // `bytes` is all input that has not been consumed. Returns how much of it is consumed now.
    virtual size_t OnInput(std::string_view bytes) = 0;

    // All output has been handed to the kernel.
    virtual void OnDrained() {}

    // While this is true, a peer that has only stopped sending does not end the stream. It may turn
    // false only along with some output.
    [[nodiscard]] virtual bool OwesOutput() const { return false; }

    // The peer closed or reset the stream, or connecting failed. It is the last callback.
    virtual void OnClosed(const Error& reason) = 0;
  };

  virtual ~Stream() = default;

  // Starts the callbacks. It may be called again to hand over to another handler, which is then
  // given the input that is left.
  virtual void SetHandler(Handler& handler) = 0;

  // Append to this, and keep no reference. All of a turn's output goes out in one send at its end.
  virtual std::string& Output() = 0;
  [[nodiscard]] virtual size_t unsent_bytes() const = 0;

  // While paused, OnInput() is not called and little more is read. On resuming, the input that is
  // left is offered again, later in the turn.
  virtual void PauseInput(bool paused) = 0;

  // Says that this is one of many streams that may be paused. While any is held back, such streams
  // read in small steps, so that none is caught with a burst in memory.
  virtual void ExpectPauses() {}

  [[nodiscard]] virtual const std::string& peer() const = 0;
};

// Listens until it is destroyed.
class Listener {
 public:
  virtual ~Listener() = default;
  [[nodiscard]] virtual const std::string& address()
      const = 0;  // With the real port, if 0 was asked.
};

// The network seam. Addresses are "HOST:PORT" or "[IPV6]:PORT". Belongs to one loop.
class Network {
 public:
  using Acceptor = std::function<void(std::unique_ptr<Stream>)>;

  virtual ~Network() = default;

  virtual Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) = 0;

  // Returns at once. Output waits until the stream is connected; a failure is OnClosed(). There is
  // no time-out.
  virtual std::unique_ptr<Stream> Connect(const std::string& address) = 0;
};

}  // namespace spinnaker
