#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/log/layout.h"

// The entries in the payload of a batch.
namespace spinnaker::wal {

enum class EntryKind : uint8_t {
  kRecord = 0,     // lsn, bytes
  kFragment = 1,   // lsn, record_bytes, offset, bytes: a record that is split across batches
  kSkip = 2,       // lsn, last
  kReset = 3,      // lsn
  kHardState = 4,  // hard_state
  kProgress = 5,   // committed, released
  kRestate =
      6,  // last, hard_state, has_hard_state, committed, released: at the head of each segment
  kForget = 7,
};

// Each kind uses `range` and the fields that are listed beside it.
struct Entry {
  EntryKind kind = EntryKind::kRecord;
  RangeId range{};
  Lsn lsn;
  Lsn last;
  HardState hard_state;
  bool has_hard_state = false;
  Sequence committed = 0;
  Sequence released = 0;
  uint32_t record_bytes = 0;
  uint32_t offset = 0;
  std::string_view bytes;
};

// No entry takes more than this beside its `bytes`.
inline constexpr size_t kMaxEntryFieldBytes = 64;

// Appends all but `entry.bytes`, which must follow.
void EncodeEntryFields(const Entry& entry, std::string& out);

// Takes the first entry off `payload`. Gives nothing if it is malformed.
[[nodiscard]] std::optional<Entry> TakeEntry(std::string_view& payload);

// Where an entry starts.
struct Place {
  Position batch = 0;
  uint32_t offset = 0;  // In the payload.
};

// Puts split records back together. Their fragments follow one another, unless a crash cut the
// record short or the start of it has been recycled.
class RecordJoiner {
 public:
  // Gives a kRecord entry for a record's last fragment. Its `bytes` are empty if a fragment was
  // missing, and otherwise last until the next call.
  [[nodiscard]] std::optional<Entry> Add(const Entry& fragment, Place place);

  void Forget() { bytes_.clear(); }

  [[nodiscard]] Place start() const { return start_; }

 private:
  RangeId range_{};
  Lsn lsn_;
  Place start_;
  std::string bytes_;
};

}  // namespace spinnaker::wal
