#include "net/server/local_network.h"

#include <deque>

#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

constexpr size_t kKeptLocalBufferBytes = 1 * kMiB;
// A backlog is kept in pieces, so that each is freed as soon as it has been read.
constexpr size_t kLocalPieceBytes = 256 * kKiB;

// One end of a local stream. Tasks keep it alive after its owner has let go.
struct LocalEnd : std::enable_shared_from_this<LocalEnd> {
  explicit LocalEnd(Loop& its_loop) : loop(&its_loop) {}

  void ReceiveLater() {
    if (!std::exchange(receive_due, true)) {
      loop->Defer([self = shared_from_this()] { self->Receive(); });
    }
  }

  void Receive() {
    receive_due = false;
    const std::shared_ptr<LocalEnd> sender = other.lock();
    const bool ended = sender == nullptr || sender->closed;
    if (handler != nullptr && ended) {
      std::exchange(handler, nullptr)->OnClosed({Code::kUnavailable, "the node closed the stream"});
    }
    if (handler == nullptr || paused) {
      return;
    }
    // What is left over goes first, so that a sender feels a reader that keeps pausing.
    Offer();
    for (size_t pieces = sender->backlog.size() + 1;
         pieces > 0 && handler != nullptr && !paused && sender->unsent_bytes() > 0; --pieces) {
      TakePiece(*sender);
      // First, or the bytes would count against the sender while the reader asks for room for them.
      if (sender->handler != nullptr && sender->unsent_bytes() == 0) {
        sender->handler->OnDrained();
      }
      Offer();
    }
  }

  void TakePiece(LocalEnd& sender) {
    const bool waited = !sender.backlog.empty();
    std::string& piece = waited ? sender.backlog.front() : sender.output;
    sender.backlog_bytes -= waited ? piece.size() : 0;
    if (input.empty()) {
      input.swap(piece);
    } else {
      input.erase(0, std::exchange(consumed, 0)).append(piece);
      Empty(piece);
    }
    if (waited) {
      sender.backlog.pop_front();
    }
  }

  std::string& Output() {
    if (output.size() >= kLocalPieceBytes) {
      backlog_bytes += output.size();
      backlog.push_back(std::exchange(output, {}));
    }
    return output;
  }

  [[nodiscard]] size_t unsent_bytes() const { return backlog_bytes + output.size(); }

  void Offer() {
    if (handler != nullptr && !input.empty()) {
      consumed += handler->OnInput(std::string_view(input).substr(consumed));
    }
    if (consumed == input.size()) {
      consumed = 0;
      Empty(input);
    }
  }

  static void Empty(std::string& buffer) {
    buffer.clear();
    if (buffer.capacity() > kKeptLocalBufferBytes) {
      buffer.shrink_to_fit();
    }
  }

  Loop* loop;
  std::weak_ptr<LocalEnd> other;
  Stream::Handler* handler = nullptr;
  std::deque<std::string> backlog;  // It comes before `output`.
  size_t backlog_bytes = 0;
  std::string output;
  std::string input;
  size_t consumed = 0;
  bool paused = false;
  bool closed = false;
  bool receive_due = false;
};

class LocalStream final : public Stream {
 public:
  LocalStream(std::shared_ptr<LocalEnd> near, std::shared_ptr<LocalEnd> far, std::string peer)
      : near_(std::move(near)), far_(std::move(far)), peer_(std::move(peer)) {
    near_->other = far_;
  }

  ~LocalStream() override {
    near_->closed = true;
    near_->handler = nullptr;
    if (!far_->closed) {
      far_->ReceiveLater();
    }
  }

  void SetHandler(Handler& handler) override {
    near_->handler = &handler;
    near_->ReceiveLater();
  }

  std::string& Output() override {
    far_->ReceiveLater();
    return near_->Output();
  }

  [[nodiscard]] size_t unsent_bytes() const override { return near_->unsent_bytes(); }

  void PauseInput(bool paused) override {
    if (std::exchange(near_->paused, paused) && !paused) {
      near_->ReceiveLater();
    }
  }

  [[nodiscard]] const std::string& peer() const override { return peer_; }

 private:
  std::shared_ptr<LocalEnd> near_;
  std::shared_ptr<LocalEnd> far_;
  std::string peer_;
};

}  // namespace

std::unique_ptr<Stream> LocalNetwork::Connect(const std::string& address) {
  if (address != address_) {
    return outside_->Connect(address);
  }
  const auto caller = std::make_shared<LocalEnd>(*loop_);
  const auto callee = std::make_shared<LocalEnd>(*loop_);
  accept_(std::make_unique<LocalStream>(callee, caller, address_));
  return std::make_unique<LocalStream>(caller, callee, address_);
}

}  // namespace spinnaker
