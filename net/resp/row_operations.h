#pragma once

#include "net/resp/commands.h"

namespace spinnaker::resp {

// Takes a command of engine/command to the ranges that hold its rows. Its entry in the table alone
// says how: to one row, to each of several, or page by page.
Started StartOperation(const command::Spec& spec, const Invocation& call);

}  // namespace spinnaker::resp
