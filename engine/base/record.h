#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/coding.h"
#include "engine/base/format_version.h"
#include "engine/base/ids.h"

// A record is one entry of a range's replicated log. The leader encodes it once, and the same
// bytes go to its log and to the followers. Records delimit themselves, so a run of them is just
// their concatenation:
//
//   total length u32 | kind u8 | epoch u64 | sequence u64 | body
namespace spinnaker {

enum class RecordKind : uint8_t {
  kOpenEpoch = 0,  // A leader's first record. No body.
  kWrite = 1,      // The body is a Write.
  kCheck = 2,      // Each replica digests its contents at this LSN. No body.
  kDescribe = 3,   // The body is the range's new Descriptor.
  kFlush = 4,      // Each replica flushes its memtable, as before a split. No body.
};

inline constexpr size_t kRecordHeaderBytes = 21;

// A view of one whole record.
class RecordView {
 public:
  // `bytes` must be a record that TakeRecord() or EncodeRecord() gave.
  explicit RecordView(std::string_view bytes) : bytes_(bytes) {}

  [[nodiscard]] RecordKind kind() const { return LoadFixed<RecordKind>(bytes_.data() + 4); }
  [[nodiscard]] Lsn lsn() const {
    return {LoadFixed<Epoch>(bytes_.data() + 5), LoadFixed<Sequence>(bytes_.data() + 13)};
  }
  [[nodiscard]] std::string_view body() const { return bytes_.substr(kRecordHeaderBytes); }
  [[nodiscard]] std::string_view bytes() const { return bytes_; }

 private:
  std::string_view bytes_;
};

// Takes the first record off `run`. Gives nothing, and leaves `run` alone, if it does not start
// with a whole record. The kind may be one that this build does not know.
[[nodiscard]] std::optional<RecordView> TakeRecord(std::string_view& run);

enum class MutationKind : uint8_t { kPut = 0, kDeleteCell = 1, kDeleteRow = 2 };

// Mutations of one record take effect in order and share its version, so a put that follows the
// deletion of its row survives.
struct Mutation {
  MutationKind kind = MutationKind::kPut;
  std::string_view row;  // A row key.
  std::string_view column;
  std::string_view value;

  friend bool operator==(const Mutation&, const Mutation&) = default;
};

// Names a write, so that a retry applies once.
struct WriteId {
  Uuid client;
  uint64_t request = 0;  // Counts up from 1.
  uint64_t floor = 0;    // The client will never again send this range a request below this one.

  friend bool operator==(const WriteId&, const WriteId&) = default;
};

// What the leader decided, which a retry must be told again.
enum class WriteResult : uint8_t {
  kApplied = 0,
  kConflict = 1,    // `number` is the index of the condition that failed.
  kNotInteger = 2,  // An increment met a value that is no decimal integer.
  kOverflow = 3,    // An increment would leave the 64-bit range.
  // These two are of format 2.
  kReplied = 4,       // A command ran, and gave `reply`.
  kReplyDropped = 5,  // A command ran, and its reply was too large to keep.
};

[[nodiscard]] constexpr FormatVersion FormatOf(WriteResult result) {
  return result < WriteResult::kReplied ? FormatVersion::k1 : FormatVersion::k2;
}

inline constexpr size_t kMaxKeptReplyBytes = 1024;

// The body of a kWrite record. Its views point into the record or the request.
struct Write {
  WriteId id;
  // How long the range has been led in all. It never runs faster than real time, whatever the
  // nodes' wall clocks do, and ages the memory of old writes.
  std::chrono::milliseconds range_time{};
  WriteResult result = WriteResult::kApplied;
  int64_t number = 0;  // The count or the sum that the client asked for.
  std::vector<Mutation> mutations;
  std::string_view reply;  // With kReplied, in place of `number`.

  friend bool operator==(const Write&, const Write&) = default;
};

[[nodiscard]] std::string EncodeRecord(Lsn lsn, RecordKind kind, std::string_view body = {});
[[nodiscard]] std::string EncodeRecord(Lsn lsn, const Write& write);

// Reuses the memory of `write`. False if `body` is malformed.
[[nodiscard]] bool DecodeWrite(std::string_view body, Write& write);

}  // namespace spinnaker
