// Linked with the node's operator new and with jemalloc.

#include <gtest/gtest.h>

#include <cstdint>
#include <new>
#include <utility>
#include <vector>

namespace spinnaker {
namespace {

// Blocks that all start a line cannot share one.
TEST(WholeLines, EveryBlockStartsACacheLine) {
  std::vector<std::pair<void*, void*>> blocks;
  for (size_t bytes = 0; bytes <= 1100; ++bytes) {
    const auto [one, array] = blocks.emplace_back(operator new(bytes), operator new[](bytes));
    EXPECT_EQ(reinterpret_cast<uintptr_t>(one) % 64, 0) << bytes;
    EXPECT_EQ(reinterpret_cast<uintptr_t>(array) % 64, 0) << bytes;
  }
  for (size_t bytes = 0; bytes < blocks.size(); ++bytes) {
    operator delete(blocks[bytes].first, bytes);
    operator delete[](blocks[bytes].second, bytes);
  }
}

TEST(WholeLines, ASizeThatWouldWrapRoundIsRefused) {
  const volatile size_t bytes = SIZE_MAX - 1;
  EXPECT_THROW(operator delete(operator new(bytes)), std::bad_alloc);
}

}  // namespace
}  // namespace spinnaker
