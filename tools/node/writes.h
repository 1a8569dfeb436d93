#pragma once

#include "consensus/commit_queue.h"
#include "engine/base/record.h"
#include "engine/base/result.h"
#include "engine/store/store.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// Judges `request` against the row as it will be once every pending write has committed (§5.1), and
// sets the verdict, the number and the mutations of `write`. A store's kCold passes through.
Status DecideWrite(const WriteRequest& request, CommitQueue& queue, Store& store,
                   Version version_offset, Write& write);

}  // namespace spinnaker
