#pragma once

#include <gtest/gtest.h>

#include <deque>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "engine/io/uring_network.h"
#include "net/security/tls_network.h"
#include "net/transport/proven_transport.h"
#include "net/transport/transport_choice.h"
#include "tests/engine/io/real_loop.h"
#include "tests/net/security/test_certificate.h"

namespace spinnaker {

// Keeps what a channel delivers.
struct ChannelEnd : Channel::Handler {
  explicit ChannelEnd(std::unique_ptr<Channel> opened) : channel(std::move(opened)) {
    channel->SetHandler(*this);
  }

  void OnFrame(std::string_view frame) override {
    EXPECT_FALSE(closed);
    frames.emplace_back(frame);
    if (after_frame) {
      after_frame();
    }
  }

  void OnClosed(const Error& reason) override {
    EXPECT_FALSE(closed);
    closed = reason;
  }

  std::unique_ptr<Channel> channel;
  std::vector<std::string> frames;
  Task after_frame;
  std::optional<Error> closed;
};

// A transport that listens, and the channels that it has accepted.
struct Station {
  Station(std::unique_ptr<Transport> made, const std::string& address)
      : transport(std::move(made)) {
    auto opened = transport->Listen(address, [this](std::unique_ptr<Channel> channel) {
      accepted.emplace_back(std::move(channel));
    });
    if (!opened) {
      CheckFailed(opened.error().message.c_str(), __FILE__, __LINE__);
    }
    listener = *std::move(opened);
  }

  std::unique_ptr<Transport> transport;
  std::unique_ptr<Listener> listener;
  std::deque<ChannelEnd> accepted;
};

// Long enough for an emulated device on a busy machine.
inline constexpr VerbsOptions kPatientVerbs{.timeout = std::chrono::seconds(30)};

struct TransportCase {
  std::string name;
  TransportKind kind = TransportKind::kTcp;
  std::string host = "127.0.0.1";
  VerbsOptions verbs = kPatientVerbs;
  int reconnects = 1000;
  bool secret = false;
  bool tls = false;

  friend void PrintTo(const TransportCase& tested, std::ostream* out) { *out << tested.name; }
};

inline std::unique_ptr<Transport> WithSecrets(std::unique_ptr<Transport> transport,
                                              std::vector<std::string> keys = {"the secret"}) {
  return MakeProvenTransport(std::move(transport), std::make_shared<Reloadable<ClusterSecret>>(
                                                       ClusterSecret(std::move(keys))));
}

// With TLS, unless `certificate_directory` is empty.
inline std::shared_ptr<Network> MakePeerNetwork(UringLoop& loop,
                                                const std::string& certificate_directory) {
  if (certificate_directory.empty()) {
    return MakeUringNetwork(loop);
  }
  const TlsContext context = TlsContext::ForPeers(TestTlsFiles(certificate_directory)).value();
  return MakeTlsNetwork(loop, MakeUringNetwork(loop),
                        {std::make_shared<Reloadable<TlsContext>>(context)});
}

// What every transport must do. Each test program instantiates it for those that it can run.
class Conformance : public testing::TestWithParam<TransportCase> {
 protected:
  static std::string Certificates() { return GetParam().tls ? TestCertificateDirectory() : ""; }

  static std::unique_ptr<Transport> Make(UringLoop& loop, Network& network) {
    return GetParam().secret ? WithSecrets(MakeBare(loop, network)) : MakeBare(loop, network);
  }

  static std::unique_ptr<Transport> MakeBare(UringLoop& loop, Network& network) {
    auto made = MakeTransport(GetParam().kind, loop, network, GetParam().verbs);
    if (!made) {
      CheckFailed(made.error().message.c_str(), __FILE__, __LINE__);
    }
    return *std::move(made);
  }

  std::unique_ptr<Channel> Dial() { return dialler_->Connect(station_.listener->address()); }
  ChannelEnd& Accepted();
  bool Until(const std::function<bool()>& done) { return Eventually(*loop_, done); }

  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
  std::shared_ptr<Network> network_ = MakePeerNetwork(*loop_, Certificates());
  Station station_{Make(*loop_, *network_), GetParam().host + ":0"};
  std::unique_ptr<Transport> dialler_ = Make(*loop_, *network_);
};

}  // namespace spinnaker
