#include "tools/server/node_security.h"

#include <fmt/core.h>
#include <sys/eventfd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <utility>

#include "engine/base/host_port.h"
#include "engine/io/uring_network.h"
#include "net/protocol/framing.h"
#include "net/security/crypto.h"
#include "net/security/password_checker.h"
#include "net/security/tls_network.h"
#include "net/transport/proven_transport.h"

namespace spinnaker {
namespace {

std::atomic<int> reload_descriptor = -1;

void OnReloadSignal(int /*signal_number*/) {
  const int saved = errno;
  eventfd_write(reload_descriptor, 1);
  errno = saved;
}

template <typename T>
std::shared_ptr<Reloadable<T>> MakeReloadable(T first) {
  return std::make_shared<Reloadable<T>>(std::move(first));
}

// In the protocol that the client seems to speak.
std::string AskForTls(char first_byte) {
  if (first_byte != kClientMagic.front()) {
    return "-ERR this port needs TLS\r\n";
  }
  std::string hello;
  EncodeHello(NodeHello{.refusal = "this node needs TLS (--tls-ca)", .denied = true}, hello);
  return hello;
}

Status CheckNamed(const TlsContext& context, const TlsFiles& files, const std::string& listen,
                  const std::string& advertise) {
  SPIN_ASSIGN(const HostPort told, HostPort::Parse(advertise.empty() ? listen : advertise));
  if (!context.Names(told.host)) {
    return Fail(Code::kInvalid,
                fmt::format("{} does not name {}, the host that others are told to connect to; add "
                            "it to the subjectAltName, or advertise a name that is there",
                            files.certificate, told.host));
  }
  return {};
}

void LogReload(std::string_view what, const Status& outcome) {
  if (outcome) {
    Info("reloaded the {}", what);
  } else {
    Alarm("keeping the old {}: {}", what, outcome.error().message);
  }
}

}  // namespace

Result<NodeSecurity> NodeSecurity::Load(const ServeOptions& options) {
  NodeSecurity made(options);
  const SecurityOptions& files = options.security;
  if (files.has_tls()) {
    SPIN_ASSIGN(const Certificates loaded, made.LoadCertificates());
    made.client_tls_ = MakeReloadable(loaded.client_port);
    made.peer_tls_ = loaded.peers ? MakeReloadable(*loaded.peers) : nullptr;
  }
  if (!files.users_file.empty()) {
    SPIN_ASSIGN(made.users_, made.LoadUsers().map(MakeReloadable<Users>));
  }
  if (!files.cluster_secret_file.empty()) {
    SPIN_ASSIGN(made.secret_,
                ClusterSecret::Load(files.cluster_secret_file).map(MakeReloadable<ClusterSecret>));
  } else if (made.users_ != nullptr) {
    // It is standalone, and its shards log in to each other.
    made.secret_ = MakeReloadable(ClusterSecret({UnguessableBytes(32)}));
  }
  return made;
}

Result<NodeSecurity::Certificates> NodeSecurity::LoadCertificates() const {
  const TlsFiles& files = options_->security.tls;
  const NodeOptions& node = options_->node;
  SPIN_ASSIGN(const TlsContext client_port, TlsContext::ForClientPort(files));
  Certificates loaded{client_port};
  const Status named = CheckNamed(client_port, files, node.listen, node.advertise);
  if (!options_->standalone()) {
    SPIN_TRY(named);
    SPIN_ASSIGN(loaded.peers, TlsContext::ForPeers(files));
    SPIN_TRY(CheckNamed(*loaded.peers, files, node.peer_listen, node.peer_advertise));
  } else if (!named) {
    Warn("only Redis clients can connect: {}", named.error().message);
  }
  Info("the certificate in {} is valid until {}", files.certificate, client_port.expiry());
  return loaded;
}

Result<Users> NodeSecurity::LoadUsers() const {
  const std::string& path = options_->security.users_file;
  SPIN_ASSIGN(Users users, Users::Load(path));
  if (users.by_name.empty()) {
    return Fail(Code::kInvalid, path + " has no user; add one with `spin-admin user set`");
  }
  return users;
}

void NodeSecurity::Reload() const {
  const std::string& secret_file = options_->security.cluster_secret_file;
  if (client_tls_ != nullptr) {
    LogReload("certificates", LoadCertificates().map([this](const Certificates& loaded) {
      client_tls_->Set(loaded.client_port);
      if (loaded.peers) {
        peer_tls_->Set(*loaded.peers);
      }
    }));
  }
  if (!secret_file.empty()) {
    LogReload("cluster secret", ClusterSecret::Load(secret_file).map([this](ClusterSecret loaded) {
      secret_->Set(std::move(loaded));
    }));
  }
  if (users_ != nullptr) {
    LogReload("users", LoadUsers().map([this](Users loaded) { users_->Set(std::move(loaded)); }));
  }
  if (client_tls_ == nullptr && secret_ == nullptr) {
    Info("SIGHUP: there are no certificates, users or secret to reload");
  }
}

Result<ShardLinks> NodeSecurity::MakeLinks(UringLoop& loop, const VerbsOptions& verbs) const {
  const std::shared_ptr<Network> plain = MakeUringNetwork(loop);
  ShardLinks links{client_tls_ ? MakeTlsNetwork(loop, plain, {client_tls_, AskForTls}) : plain,
                   peer_tls_ ? MakeTlsNetwork(loop, plain, {peer_tls_}) : plain};
  SPIN_ASSIGN(links.transport, MakeTransport(options_->transport, loop, *links.peers, verbs));
  if (secret_ != nullptr) {
    links.transport = MakeProvenTransport(std::move(links.transport), secret_);
  }
  return links;
}

AuthenticatorFactory NodeSecurity::authenticator() const {
  if (users_ == nullptr) {
    return nullptr;
  }
  return [users = users_, secret = secret_](Loop& loop) {
    return MakePasswordChecker(loop, users, secret);
  };
}

Status ReloadOnSignal::HoldReloadSignals() {
  reload_descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (reload_descriptor < 0) {
    return Fail(SystemError("cannot watch for signals", errno));
  }
  struct sigaction action{};
  action.sa_handler = OnReloadSignal;
  action.sa_flags = SA_RESTART;
  sigaction(SIGHUP, &action, nullptr);
  return {};
}

ReloadOnSignal::ReloadOnSignal(UringLoop& loop, NodeSecurity security)
    : loop_(&loop), security_(std::move(security)) {
  Start();
}

// It does not watch during a reload, so reloads run in order and the last sees the newest files.
void ReloadOnSignal::Start() {
  watch_ = loop_->WatchReadable(reload_descriptor, [this] {
    eventfd_t signals = 0;
    eventfd_read(reload_descriptor, &signals);
    loop_->Offload(
        Lane::kQuick, [security = security_] { security.Reload(); },
        lifetime_.Bind([this] { Start(); }));
    watch_.reset();
  });
}

}  // namespace spinnaker
