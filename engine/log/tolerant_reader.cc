#include "engine/log/tolerant_reader.h"

#include <algorithm>

#include "engine/log/layout.h"

namespace spinnaker::wal {
namespace {

// A failed read can take seconds, so after this many the search is no longer exact to the block.
constexpr uint64_t kPatientFailures = 1024;
constexpr uint64_t kCoarseHoleBytes = 1 * kMiB;

}  // namespace

void TolerantReader::Read(uint64_t offset, std::span<char> bytes) {
  const uint64_t end = offset + bytes.size();
  for (uint64_t at = offset; at < end;) {
    const uint64_t hole = FirstUnreadable(at, end - at).value_or(end);
    if (hole > at) {
      Bisect(at, bytes.subspan(at - offset, hole - at));
      at = hole;
    } else {
      const uint64_t past = std::min(end, std::prev(holes_.upper_bound(at))->second);
      std::ranges::fill(bytes.subspan(at - offset, past - at), '\0');
      at = past;
    }
  }
}

std::optional<uint64_t> TolerantReader::FirstUnreadable(uint64_t offset, uint64_t length) const {
  const auto next = holes_.upper_bound(offset);
  if (next != holes_.begin() && std::prev(next)->second > offset) {
    return offset;
  }
  return next != holes_.end() && next->first < offset + length ? std::optional(next->first)
                                                               : std::nullopt;
}

void TolerantReader::Bisect(uint64_t offset, std::span<char> bytes) {
  if (ReadOrZeros(device_, offset, bytes)) {
    return;
  }
  const uint64_t block = device_.block_bytes();
  if (bytes.size() > (++failures_ > kPatientFailures ? kCoarseHoleBytes : block)) {
    const size_t half = RoundUp(bytes.size() / 2, block);
    Bisect(offset, bytes.first(half));
    Bisect(offset + half, bytes.subspan(half));
  } else if (!ReadOrZeros(device_, offset, bytes)) {
    std::ranges::fill(bytes, '\0');
    AddHole(offset, offset + bytes.size());
  }
}

void TolerantReader::AddHole(uint64_t offset, uint64_t end) {
  if (const auto after = holes_.extract(end)) {
    end = after.mapped();
  }
  const auto next = holes_.upper_bound(offset);
  if (next != holes_.begin() && std::prev(next)->second == offset) {
    offset = std::prev(next)->first;
  }
  holes_[offset] = end;
}

}  // namespace spinnaker::wal
