#include "net/resp/footprint.h"

#include <algorithm>
#include <utility>

#include "engine/base/checksum.h"

namespace spinnaker::resp {

uint64_t Footprint::Hash(std::string_view row) { return Checksum(row) | 1; }

Footprint::Footprint(std::vector<uint64_t> hashes) : keys_(std::move(hashes)) {
  for (const uint64_t hash : keys_) {
    several_.push_back({.hash = hash});
  }
  std::ranges::sort(several_, {}, &Row::hash);
  several_.erase(std::ranges::unique(several_, {}, &Row::hash).begin(), several_.end());
}

std::span<Footprint::Row> Footprint::Matching(uint64_t hash) {
  if (several_.empty()) {
    return {&only_, hash == 0 || only_.hash == 0 || hash == only_.hash ? 1U : 0U};
  }
  return hash == 0 ? std::span(several_)
                   : std::span<Row>(std::ranges::equal_range(several_, hash, {}, &Row::hash));
}

void Footprint::Saw(size_t key, Sequence sequence) {
  Row& row = keys_.empty() ? only_ : Matching(keys_[key]).front();
  row.earliest = std::min(row.earliest, sequence);
  row.latest = std::max(row.latest, sequence);
}

void Footprint::Follow(const Footprint& earlier) {
  for (const Row& seen :
       earlier.several_.empty() ? std::span(&earlier.only_, 1) : std::span(earlier.several_)) {
    for (Row& row : Matching(seen.hash)) {
      row.must_see = std::max(row.must_see, seen.latest);
    }
  }
}

bool Footprint::IsStale() const {
  const auto stale = [](const Row& row) { return row.earliest < row.must_see; };
  return stale(only_) || std::ranges::any_of(several_, stale);
}

void Footprint::StartOver() {
  for (Row& row : Matching(0)) {
    row = {.hash = row.hash};
  }
}

}  // namespace spinnaker::resp
