#include "net/security/tls_network.h"

#include <fmt/core.h>

#include <deque>
#include <optional>
#include <utility>

#include "engine/base/bounds.h"
#include "engine/base/host_port.h"
#include "engine/base/text.h"
#include "engine/io/socket_buffers.h"
#include "net/security/closing_streams.h"
#include "net/security/tls_engine.h"

namespace spinnaker {
namespace {

// The other background threads stay free for reads, however many clients connect at once.
constexpr size_t kMostHandshakeSteps = 2;
constexpr size_t kHandshakeStepBytes = 16 * kKiB;
constexpr size_t kMaxHandshakeBytes = 64 * kKiB;
constexpr size_t kSpareInputBytes = 32 * kKiB;

class TlsLink;

// What the streams of one network share.
struct TlsCommons {
  Loop& loop;
  TlsOptions options;
  StringPool strings;
  std::deque<std::weak_ptr<TlsLink>> waiting;  // For a step of their handshake.
  size_t steps = 0;                            // Under way.
};

// All that the background touches in one step of a handshake.
struct HandshakeStep {
  void Run() {
    std::string_view rest = in;
    complete = engine->Handshake(rest, out);
    in.erase(0, in.size() - rest.size());
  }

  std::shared_ptr<TlsEngine> engine;
  std::string in;
  std::string out;
  Result<bool> complete = false;
};

// A TLS stream's state, which outlives the stream until the callback that destroyed that returns.
class TlsLink final : public Stream::Handler, public std::enable_shared_from_this<TlsLink> {
 public:
  TlsLink(std::shared_ptr<TlsCommons> commons, std::unique_ptr<Stream> wire, std::string host)
      : commons_(std::move(commons)),
        wire_(std::move(wire)),
        peer_(wire_->peer()),
        host_(std::move(host)),
        deadline_(commons_->loop) {}

  void SetHandler(Stream::Handler& handler) {
    if (wire_ == nullptr) {
      return;
    }
    if (std::exchange(handler_, &handler) != nullptr) {
      OfferLater();
      return;
    }
    wire_->SetHandler(*this);
    const Duration timeout = commons_->options.handshake_timeout;
    deadline_.Start(timeout, [this, timeout] {
      Report({Code::kUnavailable, fmt::format("{} did not finish the TLS handshake in {}", peer_,
                                              FormatDuration(timeout))});
    });
    if (!host_.empty()) {
      QueueStep({});
    }
  }

  std::string& Output() {
    commons_->strings.Lend(output_);
    if (!std::exchange(flush_due_, true)) {
      commons_->loop.Defer([self = shared_from_this()] { self->Flush(); });
    }
    return output_;
  }

  [[nodiscard]] size_t unsent_bytes() const {
    return wire_ == nullptr ? 0 : output_.size() + wire_->unsent_bytes();
  }

  void PauseInput(bool paused) {
    if (std::exchange(paused_, paused) && !paused) {
      OfferLater();
      CloseSoonIfAsked();
    }
    PaceWire();
  }

  [[nodiscard]] Stream* wire() const { return wire_.get(); }
  [[nodiscard]] const std::string& peer() const { return peer_; }

  // The notice of closing says that nothing was cut off, so it is not sent if output is dropped.
  void CloseWithNotice(ClosingStreams& closing) {
    if (wire_ != nullptr && established_ && !failure_ && unsent_bytes() == 0) {
      engine_->SayClose(wire_->Output());
      closing.Add(std::move(wire_));
    }
    Close();
  }

 private:
  void Close() {
    handler_ = nullptr;
    deadline_.Stop();
    wire_.reset();
  }

  size_t OnInput(std::string_view bytes) override {
    const auto self = shared_from_this();
    if (failure_) {
      return bytes.size();
    }
    if (!established_) {
      return TakeHandshake(bytes);
    }
    Decrypt(bytes);
    return bytes.size();
  }

  void OnDrained() override {
    if (failure_) {
      Report(*failure_);
    } else if (established_ && output_.empty()) {
      const auto self = shared_from_this();
      handler_->OnDrained();
    }
  }

  [[nodiscard]] bool OwesOutput() const override {
    return established_ && !failure_ && (flush_due_ || offer_due_ || handler_->OwesOutput());
  }

  void OnClosed(const Error& reason) override {
    if (step_ != nullptr) {
      lost_ = reason;  // The step may find an alert that says more.
    } else {
      Report(failure_.value_or(reason));
    }
  }

  size_t TakeHandshake(std::string_view bytes) {
    if (host_.empty() && handshake_bytes_ == 0 && bytes.front() != kTlsHandshakeByte) {
      const auto& turn_away = commons_->options.turn_away;
      wire_->Output() += turn_away ? turn_away(bytes.front()) : "";
      Abort({Code::kInvalid, peer_ + " does not speak TLS, which this port needs"});
      return bytes.size();
    }
    if (handshake_bytes_ >= kMaxHandshakeBytes) {
      Abort({Code::kInvalid, fmt::format("the TLS handshake of {} is over {}", peer_,
                                         FormatSize(kMaxHandshakeBytes))});
      return bytes.size();
    }
    bytes = bytes.substr(0, kHandshakeStepBytes);
    handshake_bytes_ += bytes.size();
    QueueStep(bytes);
    return bytes.size();
  }

  void QueueStep(std::string_view bytes) {
    if (engine_ == nullptr) {
      engine_ = std::make_shared<TlsEngine>(*commons_->options.context->Get(), host_, peer_);
    }
    step_ = std::make_shared<HandshakeStep>(HandshakeStep{engine_, std::string(bytes)});
    PaceWire();
    commons_->waiting.push_back(weak_from_this());
    StartSteps(commons_);
  }

  static void StartSteps(const std::shared_ptr<TlsCommons>& commons) {
    while (commons->steps < kMostHandshakeSteps && !commons->waiting.empty()) {
      const std::shared_ptr<TlsLink> link = commons->waiting.front().lock();
      commons->waiting.pop_front();
      if (link == nullptr) {
        continue;
      }
      ++commons->steps;
      commons->loop.Offload(
          Lane::kQuick, [step = link->step_] { step->Run(); },
          [commons, weak = std::weak_ptr(link)] {
            --commons->steps;
            StartSteps(commons);
            if (const auto self = weak.lock(); self != nullptr && self->wire_ != nullptr) {
              self->EndStep();
            }
          });
    }
  }

  void EndStep() {
    const std::shared_ptr<HandshakeStep> step = std::move(step_);
    if (lost_) {
      Report(step->complete ? *lost_ : step->complete.error());
      return;
    }
    wire_->Output() += step->out;
    PaceWire();
    if (!step->complete) {
      Abort(step->complete.error());
    } else if (*step->complete) {
      established_ = true;
      deadline_.Stop();
      Output();
      Decrypt(step->in);
    }
  }

  void PaceWire() {
    if (wire_ != nullptr) {
      wire_->PauseInput(paused_ || step_ != nullptr);
    }
  }

  void Decrypt(std::string_view bytes) {
    commons_->strings.Lend(input_);
    if (consumed_ >= input_.size() - consumed_) {
      input_.erase(0, std::exchange(consumed_, 0));
    }
    std::string answer;  // To a change of keys, or an alert.
    const Status decrypted = engine_->Decrypt(bytes, input_, answer);
    if (!answer.empty()) {
      wire_->Output() += answer;
    }
    if (decrypted) {
      Offer();
      CloseSoonIfAsked();
    } else {
      Report(decrypted.error());
    }
  }

  // The other end may wait for an answer to its notice of closing. Flush() gives it after the last
  // reply.
  void CloseSoonIfAsked() {
    if (wire_ != nullptr && established_ && engine_->heard_close()) {
      Output();
    }
  }

  void OfferLater() {
    if (consumed_ == input_.size() || std::exchange(offer_due_, true)) {
      return;
    }
    commons_->loop.Defer([self = shared_from_this()] {
      self->offer_due_ = false;
      self->Offer();
      if (self->wire_ != nullptr) {
        self->wire_->Output();  // OwesOutput() may have changed.
      }
      self->CloseSoonIfAsked();
    });
  }

  void Offer() {
    if (handler_ != nullptr && !paused_ && consumed_ < input_.size()) {
      consumed_ += handler_->OnInput(std::string_view(input_).substr(consumed_));
    }
    const size_t left = input_.size() - consumed_;
    if (left == 0) {
      consumed_ = 0;
      commons_->strings.Reclaim(input_);
    } else if (input_.capacity() > 4 * (left + kSpareInputBytes)) {
      // The start of a small message must not pin the room that a big one took.
      input_.erase(0, std::exchange(consumed_, 0));
      input_.shrink_to_fit();
    }
  }

  void Flush() {
    flush_due_ = false;
    if (wire_ == nullptr || failure_) {
      commons_->strings.Reclaim(output_);
      return;
    }
    if (!established_) {
      return;
    }
    std::string& out = wire_->Output();
    const Status encrypted = output_.empty() ? Status() : engine_->Encrypt(output_, out);
    commons_->strings.Reclaim(output_);
    if (!encrypted) {
      Report(encrypted.error());
    } else if (engine_->heard_close() && !paused_ && !OwesOutput()) {
      engine_->SayClose(out);
      Abort({Code::kUnavailable, peer_ + " closed the connection"});
    }
  }

  // Ends the stream once the other end has been sent the reason.
  void Abort(Error reason) {
    failure_ = std::move(reason);
    if (wire_->unsent_bytes() == 0) {
      Report(*failure_);
    }
  }

  void Report(Error reason) {
    const auto self = shared_from_this();
    Stream::Handler* handler = handler_;
    Close();
    handler->OnClosed(reason);
  }

  std::shared_ptr<TlsCommons> commons_;
  std::unique_ptr<Stream> wire_;  // Null once closed.
  std::string peer_;
  std::string host_;  // That was dialled. Empty if it was accepted.
  Stream::Handler* handler_ = nullptr;
  std::shared_ptr<TlsEngine> engine_;

  std::shared_ptr<HandshakeStep> step_;  // While there is one, the engine is not the loop's.
  size_t handshake_bytes_ = 0;
  bool established_ = false;
  std::optional<Error> failure_;  // To be reported once the output has gone.
  std::optional<Error> lost_;     // The wire, during a step.
  Timer deadline_;

  std::string output_;
  std::string input_;
  size_t consumed_ = 0;
  bool paused_ = false;
  bool flush_due_ = false;
  bool offer_due_ = false;
};

class TlsStream final : public Stream {
 public:
  TlsStream(std::shared_ptr<TlsCommons> commons, std::shared_ptr<ClosingStreams> closing,
            std::unique_ptr<Stream> wire, std::string host)
      : closing_(std::move(closing)),
        link_(std::make_shared<TlsLink>(std::move(commons), std::move(wire), std::move(host))) {}
  ~TlsStream() override { link_->CloseWithNotice(*closing_); }

  void SetHandler(Handler& handler) override { link_->SetHandler(handler); }
  std::string& Output() override { return link_->Output(); }
  [[nodiscard]] size_t unsent_bytes() const override { return link_->unsent_bytes(); }
  void PauseInput(bool paused) override { link_->PauseInput(paused); }
  void ExpectPauses() override {
    if (Stream* wire = link_->wire()) {
      wire->ExpectPauses();
    }
  }
  [[nodiscard]] const std::string& peer() const override { return link_->peer(); }

 private:
  std::shared_ptr<ClosingStreams> closing_;
  std::shared_ptr<TlsLink> link_;
};

class TlsNetwork final : public Network {
 public:
  TlsNetwork(Loop& loop, std::shared_ptr<Network> plain, TlsOptions options)
      : plain_(std::move(plain)),
        commons_(std::make_shared<TlsCommons>(TlsCommons{loop, std::move(options)})),
        closing_(std::make_shared<ClosingStreams>(loop)) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    return plain_->Listen(address, [commons = commons_, closing = closing_,
                                    accept = std::move(accept)](std::unique_ptr<Stream> wire) {
      accept(std::make_unique<TlsStream>(commons, closing, std::move(wire), ""));
    });
  }

  std::unique_ptr<Stream> Connect(const std::string& address) override {
    const Result<HostPort> where = HostPort::Parse(address);
    // Nothing can connect to what is no address, and the plain stream will say so.
    return std::make_unique<TlsStream>(commons_, closing_, plain_->Connect(address),
                                       where ? where->host : "invalid");
  }

 private:
  std::shared_ptr<Network> plain_;
  std::shared_ptr<TlsCommons> commons_;
  // Not in the commons, which the loop's own tasks may hold until the loop is destroyed.
  std::shared_ptr<ClosingStreams> closing_;
};

}  // namespace

std::shared_ptr<Network> MakeTlsNetwork(Loop& loop, std::shared_ptr<Network> plain,
                                        TlsOptions options) {
  return std::make_shared<TlsNetwork>(loop, std::move(plain), std::move(options));
}

}  // namespace spinnaker
