#pragma once

#include "engine/base/result.h"
#include "engine/base/size_limits.h"
#include "net/protocol/messages.h"

// The limits on a request. Clients check them before they send, and nodes again on receipt.
namespace spinnaker {

// Each gives kInvalid, naming the cause.
Status CheckLimits(const GetRequest& request);
Status CheckLimits(const ScanRequest& request);
Status CheckLimits(const WriteRequest& request);

}  // namespace spinnaker
