#pragma once

#include <memory>

#include "net/security/cluster_secret.h"
#include "net/security/reloadable.h"
#include "net/transport/transport.h"

namespace spinnaker {

// `inner`, with channels whose ends first prove to each other that they know the cluster's secret
// (docs/formats/peer-transport.md). Until then frames wait, none is delivered, and the other end
// can take next to no memory. How long it may take is for the channel's owner to bound.
std::unique_ptr<Transport> MakeProvenTransport(
    std::unique_ptr<Transport> inner, std::shared_ptr<const Reloadable<ClusterSecret>> secret);

}  // namespace spinnaker
