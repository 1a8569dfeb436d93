#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <initializer_list>

#include "engine/base/check.h"
#include "engine/base/clock.h"

namespace spinnaker::sim {

// A span of durations, both ends included.
struct Delay {
  Duration least{};
  Duration most{};
};

// SplitMix64. The standard distributions differ between libraries, and a seed must give the same
// run everywhere. Draw once in a statement: the order in which arguments are evaluated is open.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(Mix(seed)) {}

  static constexpr uint64_t Mix(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
  }

  uint64_t Next() { return Mix(state_ += 0x9e3779b97f4a7c15); }

  uint64_t Below(uint64_t bound) {
    SPIN_CHECK(bound > 0);
    return Next() % bound;
  }

  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }

  // Each power of two between the bounds is about as likely as any other.
  uint64_t Skewed(uint64_t least, uint64_t most) {
    const uint64_t bits = Between(std::bit_width(least), std::bit_width(most));
    const uint64_t top = (uint64_t{1} << bits) - 1;
    const uint64_t bottom = (top + 1) / 2;
    return Between(bottom < least ? least : bottom, top > most ? most : top);
  }

  Duration Within(Delay delay) { return Duration(Skewed(delay.least.count(), delay.most.count())); }

  bool Chance(double probability) {
    return probability > 0 && static_cast<double>(Next() >> 11) < probability * 0x1p53;
  }

  template <typename Container>
  auto& Pick(Container& choices) {
    return choices[Below(choices.size())];
  }

  template <typename T>
  T OneOf(std::initializer_list<T> choices) {
    return choices.begin()[Below(choices.size())];
  }

 private:
  uint64_t state_;
};

}  // namespace spinnaker::sim
