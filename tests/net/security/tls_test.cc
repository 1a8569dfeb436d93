// What a TLS stream owes its owner beyond what the transports' conformance suite asks.
#include <gtest/gtest.h>
#include <openssl/ssl.h>

#include <array>

#include "engine/io/uring_network.h"
#include "net/security/tls_engine.h"
#include "net/security/tls_network.h"
#include "tests/engine/io/real_loop.h"
#include "tests/net/security/test_certificate.h"

namespace spinnaker {
namespace {

struct TlsEnd : Stream::Handler {
  size_t OnInput(std::string_view bytes) override {
    const std::string_view taken = bytes.substr(0, step_bytes);
    input += taken;
    if (step_bytes != SIZE_MAX) {
      stream->PauseInput(true);
    }
    return taken.size();
  }
  void OnClosed(const Error& reason) override { closed = reason; }

  void Take(std::unique_ptr<Stream> opened) {
    stream = std::move(opened);
    stream->SetHandler(*this);
  }

  std::unique_ptr<Stream> stream;
  size_t step_bytes = SIZE_MAX;  // It pauses after so many.
  std::string input;
  std::optional<Error> closed;
};

class TlsStreams : public testing::Test {
 protected:
  std::shared_ptr<Network> Secure(const Result<TlsContext>& context, Duration timeout) {
    return MakeTlsNetwork(*loop_, plain_,
                          {.context = std::make_shared<Reloadable<TlsContext>>(context.value()),
                           .handshake_timeout = timeout});
  }

  std::string Listen(Duration timeout = std::chrono::minutes(2)) {
    listener_ =
        Secure(TlsContext::ForClientPort(files_), timeout)
            ->Listen("127.0.0.1:0", [this](auto stream) { server_.Take(std::move(stream)); })
            .value();
    return listener_->address();
  }

  void Dial(const std::string& address) {
    client_.Take(
        Secure(TlsContext::ForClient(files_.authority), std::chrono::minutes(2))->Connect(address));
  }

  bool Until(const std::function<bool()>& done) { return Eventually(*loop_, done); }

  const TlsFiles files_ = TestTlsFiles(TestCertificateDirectory());
  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
  std::shared_ptr<Network> plain_ = MakeUringNetwork(*loop_);
  std::unique_ptr<Listener> listener_;
  TlsEnd client_;
  TlsEnd server_;
};

TEST_F(TlsStreams, ReaderThatKeepsPausingGetsAllThatWasSentBeforeTheEnd) {
  server_.step_bytes = 5000;
  Dial(Listen());
  const std::string sent = PatternedBytes(300'000, 1);
  client_.stream->Output() = sent;
  ASSERT_TRUE(EventuallyPolled(*loop_, [&] {
    if (client_.stream != nullptr && client_.stream->unsent_bytes() == 0) {
      client_.stream.reset();
    }
    if (server_.stream != nullptr) {
      server_.stream->PauseInput(false);
    }
    return server_.closed.has_value();
  }));
  EXPECT_TRUE(server_.input == sent) << server_.input.size();
}

TEST_F(TlsStreams, HandshakeThatStallsIsEnded) {
  client_.Take(plain_->Connect(Listen(std::chrono::milliseconds(20))));
  client_.stream->Output() = "\x16\x03\x01";
  ASSERT_TRUE(Until([&] { return server_.closed && client_.closed; }));
  EXPECT_NE(server_.closed->message.find("did not finish the TLS handshake"), std::string::npos);
}

TEST_F(TlsStreams, StreamMayBeDestroyedAtAnyPointOfItsHandshake) {
  const std::string address = Listen();
  for (int turns = 0; turns < 40; ++turns) {
    Dial(address);
    RunFor(*loop_, std::chrono::microseconds(100 * turns));
    (turns % 2 == 0 ? client_ : server_).stream.reset();
  }
  Dial(address);
  client_.stream->Output() = "still served";
  EXPECT_TRUE(Until([&] { return server_.input == "still served"; }));
}

TEST_F(TlsStreams, AttemptToRenegotiateEndsTheConnection) {
  TlsEngine server(TlsContext::ForClientPort(files_).value(), "", "the client");
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  const std::shared_ptr<SSL> client(SSL_new(context.get()), SSL_free);
  SSL_set_max_proto_version(client.get(), TLS1_2_VERSION);
  SSL_set_bio(client.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  SSL_set_connect_state(client.get());
  std::string answer;
  const auto next_flight = [&] {
    BIO_write(SSL_get_rbio(client.get()), answer.data(), static_cast<int>(answer.size()));
    answer.clear();
    SSL_do_handshake(client.get());
    std::array<char, 4096> bytes{};
    size_t size = 0;
    BIO_read_ex(SSL_get_wbio(client.get()), bytes.data(), bytes.size(), &size);
    return std::string(bytes.data(), size);
  };
  for (const bool last : {false, true}) {
    const std::string flight = next_flight();
    std::string_view rest = flight;
    ASSERT_EQ(server.Handshake(rest, answer).value(), last);
  }
  ASSERT_EQ(next_flight(), "");

  ASSERT_EQ(SSL_renegotiate(client.get()), 1);
  std::string plain;
  const Status taken = server.Decrypt(next_flight(), plain, answer);
  ASSERT_FALSE(taken);
  EXPECT_NE(taken.error().message.find("renegotiate"), std::string::npos);
}

}  // namespace
}  // namespace spinnaker
