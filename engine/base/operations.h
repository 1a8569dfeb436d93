#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/record.h"

// The parts of a request that say what to do. net/protocol carries them, and engine/command gives
// them their meaning.
namespace spinnaker {

enum class ScanDetail : uint8_t {
  kCells = 0,
  kNames = 1,  // The cells without their values.
  kRows = 2,   // Only the first cell of each row, without its value.
};

// A row exists while it has a column.
enum class Expectation : uint8_t {
  kVersion = 0,        // The column has the version; 0 means that it is absent.
  kColumnOrNoRow = 1,  // If the row exists, it has the column.
  kRow = 2,
  kNoRow = 3,
};

struct Condition {
  std::string_view column;
  Version version = 0;
  Expectation expects = Expectation::kVersion;
};

struct Change {
  MutationKind kind = MutationKind::kPut;
  std::string_view column;
  std::string_view value;
};

// What the `number` of an applied write's reply is.
enum class WriteMode : uint8_t {
  kPlain = 0,
  // How many puts made a column and deletions removed one. No change may delete the row.
  kCount = 1,
  // The one change is a put of a decimal integer, which is added to the column's, or to 0. The sum.
  kAdd = 2,
  // A command takes the place of the conditions and the changes, and gives a reply. Format 2.
  kCommand = 3,
};

// The version of Redis's protocol that a command's reply is written in.
enum class Dialect : uint8_t { kResp2 = 2, kResp3 = 3 };

// A command of engine/command's table, for the row that the request names.
struct RowCommand {
  std::string_view name;
  std::vector<std::string_view> arguments;  // Those after the key.
  Dialect dialect = Dialect::kResp2;
};

}  // namespace spinnaker
