#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <type_traits>

namespace spinnaker {

// Numbering starts at 1 for all three, and the zero value means "none".
enum class NodeId : uint32_t {};
enum class RangeId : uint32_t {};
enum class Epoch : uint64_t {};

inline constexpr NodeId kNoNode{};

template <typename Enum>
[[nodiscard]] constexpr std::underlying_type_t<Enum> Raw(Enum value) {
  return static_cast<std::underlying_type_t<Enum>>(value);
}

[[nodiscard]] constexpr Epoch Next(Epoch epoch) { return Epoch{Raw(epoch) + 1}; }

// A record's place in its range's log. It runs on across epochs (Appendix B).
using Sequence = uint64_t;

// The sequence of the write that set a cell; 0 for a cell that is absent.
using Version = uint64_t;

struct Lsn {
  Epoch epoch{};
  Sequence sequence = 0;

  friend constexpr auto operator<=>(const Lsn&, const Lsn&) = default;
};

// 128 random bits that name a cluster, a log or a client.
struct Uuid {
  uint64_t high = 0;
  uint64_t low = 0;

  friend constexpr auto operator<=>(const Uuid&, const Uuid&) = default;
};

[[nodiscard]] std::string ToString(Lsn lsn);  // "2.30", as in the paper.
[[nodiscard]] std::string ToString(Uuid id);  // 32 hexadecimal digits.

}  // namespace spinnaker
