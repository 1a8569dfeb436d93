#pragma once

#include "tools/node/admin/stats.h"
#include "tools/server/exposition.h"

// The names and meanings of the metrics. docs/monitoring.md lists them.
namespace spinnaker {

void ExposeProcess(Exposition& page);  // What needs no answer from a shard.
void ExposeNode(const NodeStats& node, Exposition& page);

}  // namespace spinnaker
