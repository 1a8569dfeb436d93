#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

// A Bloom filter in lines of 64 bytes. All the bits of one hash lie in one line, so a probe misses
// the processor's cache once. It takes 10 bits for each hash, and errs about once in a hundred.
namespace spinnaker {

inline constexpr size_t kBloomLineBytes = 64;

[[nodiscard]] std::string BuildBloomFilter(std::span<const uint64_t> hashes);

// `filter` is one whole line or more.
[[nodiscard]] bool BloomMayContain(std::string_view filter, uint64_t hash);

}  // namespace spinnaker
