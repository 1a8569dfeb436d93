#include "tools/bench/bench_data.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstring>

#include "engine/base/coding.h"

namespace spinnaker {
namespace {

constexpr std::string_view kBenchKeyPattern = "..~bench~0000000000";
constexpr size_t kBenchDigitsAt = 9;
constexpr size_t kStampBytes = sizeof(uint64_t);
constexpr double kZipfianSkew = 0.99;

// A value is a stamp, and then a stream that the stamp and the row's number seed. A short value has
// no room for the stamp.
size_t StampBytesOf(std::string_view value) {
  return value.size() >= 2 * kStampBytes ? kStampBytes : 0;
}

BenchRandom ValueStream(uint64_t number, std::string_view value) {
  const uint64_t stamp = StampBytesOf(value) > 0 ? LoadFixed<uint64_t>(value.data()) : 0;
  return BenchRandom(BenchRandom(number).Next() ^ stamp);
}

}  // namespace

void MakeBenchKey(uint64_t number, std::string& key) {
  constexpr std::string_view kLeads =
      "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
  const uint64_t hash = BenchRandom(number).Next();
  key = kBenchKeyPattern;
  key[0] = kLeads[hash % kLeads.size()];
  key[1] = kLeads[(hash >> 32) % kLeads.size()];
  for (size_t at = key.size() - 1; number > 0 && at >= kBenchDigitsAt; --at, number /= 10) {
    key[at] = static_cast<char>('0' + number % 10);
  }
}

std::optional<uint64_t> BenchKeyNumber(std::string_view key) {
  if (key.size() != kBenchKeyPattern.size()) {
    return std::nullopt;
  }
  uint64_t number = 0;
  std::from_chars(key.data() + kBenchDigitsAt, key.data() + key.size(), number);
  std::string expected;
  MakeBenchKey(number, expected);
  return key == expected ? std::optional(number) : std::nullopt;
}

void MakeBenchValue(uint64_t number, uint64_t stamp, std::string& value) {
  size_t at = StampBytesOf(value);
  std::memcpy(value.data(), &stamp, at);
  BenchRandom stream = ValueStream(number, value);
  char* const bytes = value.data();
  const size_t size = value.size();
  for (; at + sizeof(uint64_t) <= size; at += sizeof(uint64_t)) {
    StoreFixed(bytes + at, stream.Next());
  }
  const uint64_t rest = stream.Next();
  std::memcpy(bytes + at, &rest, size - at);
}

bool IsBenchValue(uint64_t number, std::string_view value) {
  BenchRandom stream = ValueStream(number, value);
  uint64_t differences = 0;
  for (value.remove_prefix(StampBytesOf(value)); value.size() >= sizeof(uint64_t);
       value.remove_prefix(sizeof(uint64_t))) {
    differences |= LoadFixed<uint64_t>(value.data()) ^ stream.Next();
  }
  const uint64_t rest = stream.Next();
  return differences == 0 && std::memcmp(value.data(), &rest, value.size()) == 0;
}

Zipfian::Zipfian(uint64_t count)
    : count_(count), second_rank_end_(1 + std::pow(0.5, kZipfianSkew)) {
  for (uint64_t rank = 1; rank <= count; ++rank) {
    harmonic_ += std::pow(static_cast<double>(rank), -kZipfianSkew);
  }
  eta_ = count <= 2 ? 0
                    : (1 - std::pow(2 / static_cast<double>(count), 1 - kZipfianSkew)) /
                          (1 - second_rank_end_ / harmonic_);
}

uint64_t Zipfian::Next(BenchRandom& random) const {
  const double fraction = random.Fraction();
  if (const double mass = fraction * harmonic_; mass < second_rank_end_) {
    return mass < 1 ? 0 : 1;
  }
  const double share = std::pow(eta_ * fraction - eta_ + 1, 1 / (1 - kZipfianSkew));
  return std::min(count_ - 1, static_cast<uint64_t>(static_cast<double>(count_) * share));
}

}  // namespace spinnaker
