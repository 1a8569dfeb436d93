#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// The rows that spin-bench writes. Each is numbered, and has one column.
namespace spinnaker {

inline constexpr std::string_view kBenchColumn = "bench";

// SplitMix64.
class BenchRandom {
 public:
  explicit BenchRandom(uint64_t seed) : state_(seed) {}

  uint64_t Next() {
    uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
  }
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }  // In [0, 1).

 private:
  uint64_t state_;
};

// Such as "Qz~bench~0000000042". The first two characters are a hash of the number, which spreads
// the rows evenly over the ranges of a cluster that was made without split keys.
void MakeBenchKey(uint64_t number, std::string& key);
[[nodiscard]] std::optional<uint64_t> BenchKeyNumber(std::string_view key);

// Fills `value` with bytes that do not compress, and that show which row they belong to.
void MakeBenchValue(uint64_t number, uint64_t stamp, std::string& value);
[[nodiscard]] bool IsBenchValue(uint64_t number, std::string_view value);

// Ranks from 0 to `count` - 1, the lowest by far the most often, with YCSB's skew of 0.99. The
// method is from Gray et al., "Quickly Generating Billion-Record Synthetic Databases".
class Zipfian {
 public:
  explicit Zipfian(uint64_t count);
  uint64_t Next(BenchRandom& random) const;

 private:
  uint64_t count_;
  double harmonic_ = 0;
  double second_rank_end_;
  double eta_;
};

}  // namespace spinnaker
