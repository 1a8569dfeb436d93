#include "net/transport/tcp_transport.h"

#include <utility>

#include "net/transport/framing.h"

namespace spinnaker {
namespace {

class TcpChannel final : public Channel, private Stream::Handler {
 public:
  explicit TcpChannel(std::unique_ptr<Stream> stream)
      : peer_(stream->peer()), stream_(std::move(stream)) {}

  ~TcpChannel() override { *alive_ = false; }

  void SetHandler(Channel::Handler& handler) override {
    if (std::exchange(handler_, &handler) == nullptr) {
      stream_->SetHandler(*this);
    }
  }

  void Send(std::string_view head, std::string_view body) override {
    if (stream_) {
      const auto header = EncodeChannelHeader(head.size() + body.size());
      stream_->Output().append(header.data(), header.size()).append(head).append(body);
    }
  }

  void LimitFrames(size_t bytes) override { frame_limit_ = bytes; }

  [[nodiscard]] size_t unsent_bytes() const override {
    return stream_ ? stream_->unsent_bytes() : 0;
  }
  [[nodiscard]] std::string_view kind() const override { return "tcp"; }
  [[nodiscard]] const std::string& peer() const override { return peer_; }

 private:
  size_t OnInput(std::string_view bytes) override {
    const std::shared_ptr<bool> alive = alive_;
    std::string_view rest = bytes;
    while (*alive && rest.size() >= kChannelHeaderBytes) {
      const Result<size_t> length = DecodeChannelHeader(rest, peer_, frame_limit_);
      if (!length) {
        OnClosed(length.error());
        break;
      }
      if (rest.size() - kChannelHeaderBytes < *length) {
        break;
      }
      const std::string_view frame = rest.substr(kChannelHeaderBytes, *length);
      rest.remove_prefix(kChannelHeaderBytes + *length);
      handler_->OnFrame(frame);
    }
    return bytes.size() - rest.size();
  }

  // The stream may own `reason`, so it goes last.
  void OnClosed(const Error& reason) override {
    const std::unique_ptr<Stream> stream = std::move(stream_);
    handler_->OnClosed(reason);
  }

  std::string peer_;
  std::unique_ptr<Stream> stream_;  // Null once closed.
  Channel::Handler* handler_ = nullptr;
  size_t frame_limit_ = kMaxFrameBytes;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>(true);
};

class TcpTransport final : public Transport {
 public:
  explicit TcpTransport(Network& network) : network_(&network) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    return network_->Listen(address, [accept = std::move(accept)](std::unique_ptr<Stream> stream) {
      accept(std::make_unique<TcpChannel>(std::move(stream)));
    });
  }

  std::unique_ptr<Channel> Connect(const std::string& address) override {
    return std::make_unique<TcpChannel>(network_->Connect(address));
  }

 private:
  Network* network_;
};

}  // namespace

std::unique_ptr<Transport> MakeTcpTransport(Network& network) {
  return std::make_unique<TcpTransport>(network);
}

}  // namespace spinnaker
