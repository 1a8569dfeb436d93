#pragma once

#include <cstdint>
#include <string_view>

#include "engine/base/coding.h"
#include "engine/table/byte_buffer.h"
#include "engine/table/entry.h"
#include "engine/table/key_search.h"

// The entries of a data block. Each is five varints, the rest of its key, and its value:
//
//   bytes shared with the key before | other bytes | value length * 2 + tombstone | epoch |
//   sequence
namespace spinnaker {

inline void AppendEntry(ByteBuffer& out, const Entry& entry, size_t shared) {
  constexpr size_t kMostFieldBytes = 5 * kMaxVarintBytes;
  const std::string_view rest = entry.key.substr(shared);
  char* to = out.Extend(kMostFieldBytes + rest.size() + entry.value.size());
  for (const uint64_t field :
       {shared, rest.size(), entry.value.size() * 2 + (entry.tombstone ? 1 : 0),
        Raw(entry.lsn.epoch), entry.lsn.sequence}) {
    to = StoreVarint(to, field);
  }
  to += rest.copy(to, rest.size());
  to += entry.value.copy(to, entry.value.size());
  out.Resize(to - out.data());
}

// Reads one block's entries, which nobody vouches for, in order.
class EntryReader {
 public:
  void Reset(std::string_view entries) {
    in_ = Decoder(entries);
    key_.Clear();
  }

  // False at the end, and at a malformed entry. The views in `entry` last until the next call.
  bool Next(Entry& entry) {
    if (in_.empty()) {
      return false;
    }
    shared_ = in_.Varint();
    const uint64_t rest_size = in_.Varint();
    const uint64_t value_field = in_.Varint();
    entry.lsn = in_.GetLsn();
    const std::string_view rest = in_.Take(rest_size);
    entry.value = in_.Take(value_field / 2);
    entry.tombstone = value_field % 2 != 0;
    if (!in_.ok() || shared_ > key_.size()) {
      in_.Reject();
      return false;
    }
    rest.copy(key_.Resize(shared_ + rest.size()) + shared_, rest.size());
    entry.key = key_.view();
    return true;
  }

  // Reads on to the first entry at or after `key`.
  bool SkipTo(std::string_view key, Entry& entry) {
    size_t matched = 0;
    while (Next(entry)) {
      // A key that agrees with the one before it beyond where that fell short falls short too.
      if (shared_ <= matched) {
        matched = SharedPrefixSize(entry.key, key);
        if (matched == key.size() ||
            (matched < entry.key.size() &&
             static_cast<uint8_t>(entry.key[matched]) > static_cast<uint8_t>(key[matched]))) {
          return true;
        }
      }
    }
    return false;
  }

  [[nodiscard]] bool malformed() const { return !in_.ok(); }

 private:
  Decoder in_{{}};
  ByteBuffer key_;
  size_t shared_ = 0;
};

}  // namespace spinnaker
