#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/result.h"

namespace spinnaker {

// The wrapping of every small stored format:
//   magic (8 bytes) | version u32 | body length u32 | body | XXH3 u64 of all before it
struct Envelope {
  std::string_view magic;  // Exactly 8 bytes.
  uint32_t version;        // The version that this build writes, and the newest that it reads.
  std::string_view name;   // For messages, such as "manifest".

  static constexpr size_t kOverheadBytes = 24;

  [[nodiscard]] std::string Seal(std::string_view body) const;

  // The body, as a view into `bytes`, which may run on past the envelope. Damage is kCorrupt; a
  // newer version is kInvalid. `where` names the file or znode in the message.
  [[nodiscard]] Result<std::string_view> Open(std::string_view bytes, std::string_view where) const;

  // For a body that passed its checksum and still cannot be decoded.
  [[nodiscard]] Error Malformed(std::string_view where) const;
};

}  // namespace spinnaker
