#pragma once

#include <algorithm>
#include <cstdint>

#include "engine/log/layout.h"

namespace spinnaker::wal {

// How a log's space is shared out, so that a full log always gets its room back. The span runs
// from the start of the oldest segment that is still needed to the head.
//
// A span at `full_bytes` may grow by one largest record, and then by a copy of all uncommitted
// records. That leaves two segments for hard state, opening records and padding. Once the rest is
// flushed, the span is those copies and parts of two segments, which is within `full_bytes`.
struct Budget {
  Budget(const Geometry& geometry, const LogOptions& options) {
    const uint64_t segment = geometry.segment_bytes;
    const uint64_t count = geometry.segment_count;
    const uint64_t segments = std::clamp<uint64_t>(
        options.max_pinned_bytes / geometry.streams / segment, kMinSegments, count);
    capacity_bytes = segments * segment;
    retained_segments = options.retained_bytes / geometry.streams / segment;
    spare_segments = std::clamp<uint64_t>(segments / 16, 1, 2);
    slots = static_cast<Slot>(std::min(count, segments + retained_segments + spare_segments));

    // Restatements and headers add up to a fifth to a record, and up to half to the smallest.
    max_restated_bytes = segment / 8;
    const uint64_t third = (capacity_bytes - 4 * segment) / 3;
    const uint64_t for_record = std::min<uint64_t>(third, kMaxRecordBytes / 5 * 6 + 6);
    const uint64_t for_copies = std::clamp(capacity_bytes / 6, for_record, third);
    max_record_bytes = std::min<uint64_t>(for_record / 6 * 5, kMaxRecordBytes);
    max_uncommitted_bytes = for_copies / 3 * 2;
    full_bytes = capacity_bytes - for_record - for_copies - 2 * segment;
    crowded_bytes = full_bytes / 8 * 5;
  }

  // The most space that a record takes among others.
  static constexpr uint64_t CostOf(uint64_t record_bytes) { return (record_bytes + 6) * 6 / 5; }

  uint64_t capacity_bytes;
  uint64_t full_bytes;     // A longer span means backpressure.
  uint64_t crowded_bytes;  // A longer span means that the oldest segments are asked for.
  uint64_t max_record_bytes;
  uint64_t max_uncommitted_bytes;
  uint64_t max_restated_bytes;
  uint64_t retained_segments;
  uint64_t spare_segments;  // Freed ahead of need, since that takes a write of the anchor.
  Slot slots;
};

}  // namespace spinnaker::wal
