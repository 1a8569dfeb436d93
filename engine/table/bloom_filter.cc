#include "engine/table/bloom_filter.h"

namespace spinnaker {
namespace {

constexpr size_t kBloomBitsPerHash = 10;
constexpr unsigned kBloomProbes = 6;

// Calls `probe(byte, mask)` for each bit of `hash` in a filter of `size` bytes.
template <typename Probe>
void ForEachBloomBit(size_t size, uint64_t hash, const Probe& probe) {
  const size_t line = ((hash >> 32) * (size / kBloomLineBytes) >> 32) * kBloomLineBytes;
  uint64_t bits = hash * 0x9E3779B97F4A7C15;
  for (unsigned i = 0; i < kBloomProbes; ++i, bits <<= 9) {
    const uint64_t bit = bits >> 55;
    probe(line + bit / 8, static_cast<char>(1U << (bit % 8)));
  }
}

}  // namespace

std::string BuildBloomFilter(std::span<const uint64_t> hashes) {
  const size_t lines = hashes.size() * kBloomBitsPerHash / (8 * kBloomLineBytes) + 1;
  std::string filter(lines * kBloomLineBytes, '\0');
  char* const bytes = filter.data();
  for (const uint64_t hash : hashes) {
    ForEachBloomBit(filter.size(), hash, [bytes](size_t byte, char mask) {
      bytes[byte] = static_cast<char>(bytes[byte] | mask);
    });
  }
  return filter;
}

bool BloomMayContain(std::string_view filter, uint64_t hash) {
  int missing = 0;
  ForEachBloomBit(filter.size(), hash,
                  [&](size_t byte, char mask) { missing |= ~filter[byte] & mask; });
  return missing == 0;
}

}  // namespace spinnaker
