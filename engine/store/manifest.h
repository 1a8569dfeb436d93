#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/table/table_info.h"

namespace spinnaker {

inline constexpr std::string_view kManifestName = "manifest";
inline constexpr std::string_view kTableSuffix = ".sst";
inline constexpr std::string_view kSetAsideSuffix = ".damaged";

// What one range's directory holds (docs/formats/manifest.md).
struct Manifest {
  struct Listing {
    uint64_t file_number = 0;
    std::string from;  // Entries before it do not count. Empty for the whole table.
    TableInfo info;
    uint64_t outside_bytes = 0;  // About how much of it lies outside the span.

    friend bool operator==(const Listing&, const Listing&) = default;
  };

  [[nodiscard]] std::string Encode() const;

  // Damage is kCorrupt, and a newer format is kInvalid. `where` is for messages.
  static Result<Manifest> Decode(std::string_view bytes, std::string_view where);

  // Blocks, and changes nothing.
  static Result<Manifest> Read(FileSystem& files, const std::string& directory);

  friend bool operator==(const Manifest&, const Manifest&) = default;

  Lsn flushed;
  Sequence dropped = 0;  // Every tombstone after this is still there, or superseded (rule 11).
  std::string state;
  std::vector<std::vector<Listing>> runs;  // Newest first.
  KeySpan span;                            // Entries outside it do not count.
};

[[nodiscard]] std::string TableFileName(uint64_t file_number);

}  // namespace spinnaker
