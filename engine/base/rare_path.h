#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace spinnaker {

// Counts the visits to one rarely taken path. Every counter that is linked into a program is
// listed before main() starts, so the simulator can name the paths that it never reached.
class RarePath {
 public:
  explicit RarePath(std::string_view name) noexcept;

  static const std::vector<const RarePath*>& All();

  void Visit() { visits_.fetch_add(1, std::memory_order_relaxed); }
  [[nodiscard]] std::string_view name() const { return name_; }
  [[nodiscard]] uint64_t visits() const { return visits_.load(std::memory_order_relaxed); }

 private:
  std::string_view name_;
  std::atomic<uint64_t> visits_{0};
};

template <size_t N>
struct RarePathName {
  // NOLINTNEXTLINE(*-avoid-c-arrays,*-explicit-*): binds a string literal.
  constexpr RarePathName(const char (&literal)[N]) { std::copy_n(literal, N, text.begin()); }
  std::array<char, N> text{};
};

template <RarePathName Name>
inline RarePath rare_path_counter{Name.text.data()};

}  // namespace spinnaker

// SPIN_RARE("log.torn_tail") marks a path that the simulator must reach.
#define SPIN_RARE(name) ::spinnaker::rare_path_counter<name>.Visit()
