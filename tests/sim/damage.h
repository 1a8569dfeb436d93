#pragma once

#include <optional>
#include <string>

#include "tests/sim/machine.h"

// Harm to what a machine has stored. Each does nothing if there is nothing to harm.
namespace spinnaker::sim {

// Flips a bit in, or zeroes, a block that a durable mark covers, or one copy of the superblock or
// the anchor. Later damage would be a torn write by rule 13, which nothing can tell from a loss.
void DamageLog(Site& site, Machine& machine);

// Flips a bit in an SSTable, truncates it or makes a page unreadable. Gives its fingerprint.
std::optional<uint64_t> DamageTable(Site& site, Machine& machine);
[[nodiscard]] bool HoldsTable(Machine& machine, uint64_t fingerprint);

// For a machine that is down: loses its log, the files of one range, or everything.
void Wipe(Site& site, Machine& machine);

}  // namespace spinnaker::sim
