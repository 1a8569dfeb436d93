#include "net/client/client_network.h"

#include <utility>

#include "engine/io/uring_loop.h"
#include "engine/io/uring_network.h"
#include "net/security/tls_network.h"
#include "net/security/users.h"

namespace spinnaker {

Result<std::shared_ptr<Network>> MakeClientNetwork(UringLoop& loop, const ClientSecurity& security,
                                                   SessionOptions& session) {
  if (!security.user.empty() || !security.password.empty()) {
    SPIN_TRY(CheckUserName(security.user));
    SPIN_TRY(CheckPassword(security.password));
    session.credentials = [security] {
      return Credentials{Credentials::Kind::kPassword, security.user, security.password};
    };
  }
  if (!security.tls && security.tls_ca_file.empty()) {
    return MakeUringNetwork(loop);
  }
  SPIN_ASSIGN(TlsContext context, TlsContext::ForClient(security.tls_ca_file));
  return MakeTlsNetwork(loop, MakeUringNetwork(loop),
                        {std::make_shared<Reloadable<TlsContext>>(std::move(context))});
}

}  // namespace spinnaker
