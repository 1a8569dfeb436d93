#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "engine/base/cell.h"
#include "engine/base/clock.h"

namespace spinnaker {

enum class BenchOp : uint8_t { kRead, kWrite, kInsert, kConditionalPut, kScan, kReadModifyWrite };
inline constexpr std::array<std::string_view, 6> kBenchOpNames = {
    "read", "write", "insert", "conditional_put", "scan", "read_modify_write"};

enum class KeyChoice : uint8_t { kUniform, kZipfian, kLatest, kSequential };

// Two kinds of operation, in a proportion.
struct Workload {
  BenchOp main = BenchOp::kWrite;
  double main_share = 1;
  BenchOp other = BenchOp::kWrite;
  KeyChoice keys = KeyChoice::kUniform;

  [[nodiscard]] bool needs_rows() const { return main != BenchOp::kWrite; }
};

inline constexpr std::array<std::pair<std::string_view, Workload>, 10> kWorkloads = {{
    {"write", {BenchOp::kWrite}},
    {"read", {BenchOp::kRead}},
    {"cput", {BenchOp::kConditionalPut}},
    {"mix", {BenchOp::kRead, 0.5, BenchOp::kWrite}},
    {"ycsb-a", {BenchOp::kRead, 0.5, BenchOp::kWrite, KeyChoice::kZipfian}},
    {"ycsb-b", {BenchOp::kRead, 0.95, BenchOp::kWrite, KeyChoice::kZipfian}},
    {"ycsb-c", {BenchOp::kRead, 1, BenchOp::kWrite, KeyChoice::kZipfian}},
    {"ycsb-d", {BenchOp::kRead, 0.95, BenchOp::kInsert, KeyChoice::kLatest}},
    {"ycsb-e", {BenchOp::kScan, 0.95, BenchOp::kInsert, KeyChoice::kZipfian}},
    {"ycsb-f", {BenchOp::kRead, 0.5, BenchOp::kReadModifyWrite, KeyChoice::kZipfian}},
}};

struct LoadOptions {
  Workload workload;
  std::string table = std::string(kDefaultTable);
  uint64_t keys = 1'000'000;
  size_t value_bytes = 256;
  bool timeline = false;

  size_t in_flight = 256;  // In a closed loop.
  uint64_t rate = 0;       // Operations a second, in an open loop; 0 for a closed one.
  Duration warm_up = std::chrono::seconds(1);
  Duration time = std::chrono::seconds(10);
  uint64_t seed = 1;
};

}  // namespace spinnaker
