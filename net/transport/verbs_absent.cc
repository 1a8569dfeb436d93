#include "net/transport/verbs_transport.h"

namespace spinnaker {

Result<std::unique_ptr<VerbsTransport>> MakeVerbsTransport(UringLoop& /*loop*/,
                                                           const VerbsOptions& /*options*/) {
  return Fail(Code::kInvalid,
              "this build has no RDMA; install libibverbs-dev and librdmacm-dev and build with "
              "-Drdma=enabled, or use --transport tcp");
}

}  // namespace spinnaker
