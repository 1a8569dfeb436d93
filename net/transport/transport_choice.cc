#include "net/transport/transport_choice.h"

#include <utility>

#include "engine/base/logging.h"
#include "engine/io/uring_loop.h"
#include "net/transport/auto_transport.h"
#include "net/transport/tcp_transport.h"

namespace spinnaker {

Result<std::unique_ptr<Transport>> MakeTransport(TransportKind kind, UringLoop& loop,
                                                 Network& network, const VerbsOptions& options) {
  if (kind == TransportKind::kTcp) {
    return MakeTcpTransport(network);
  }
  auto verbs = MakeVerbsTransport(loop, options);
  if (verbs) {
    return kind == TransportKind::kRdma
               ? std::unique_ptr<Transport>(*std::move(verbs))
               : MakeAutoTransport(loop, *std::move(verbs), MakeTcpTransport(network));
  }
  if (kind == TransportKind::kRdma) {
    return Fail(Code::kInvalid, "cannot use --transport rdma: " + verbs.error().message);
  }
  Info("peer traffic goes over TCP: {}", verbs.error().message);
  return MakeTcpTransport(network);
}

}  // namespace spinnaker
