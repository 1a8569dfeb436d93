#include "tools/cli/text_input.h"

#include <array>
#include <utility>

#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

Status CheckNotPacked(std::string_view start) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 6> kPacked = {{
      {"PK\x03\x04", "a zip archive or a workbook (.xlsx, .ods); unpack it, or save it as CSV"},
      {"\xD0\xCF\x11\xE0", "an Excel workbook (.xls); save it as CSV"},
      {"\x1F\x8B", "compressed; pipe it through zcat to `import -`"},
      {"\x28\xB5\x2F\xFD", "compressed; pipe it through zstdcat to `import -`"},
      {"\xFD\x37zXZ", "compressed; pipe it through xzcat to `import -`"},
      {"%PDF-", "a PDF document; import takes CSV, TSV and JSON Lines"},
  }};
  for (const auto& [magic, what] : kPacked) {
    if (start.starts_with(magic)) {
      return Fail(Code::kInvalid, "it is not text, but " + std::string(what));
    }
  }
  return {};
}

}  // namespace

void TextInput::Fill(size_t least) {
  if (ended_) {
    return;
  }
  text_.erase(0, std::exchange(at_, 0));
  while (text_.size() < least && !ended_) {
    fault_ = ReadPiece();
    ended_ |= !fault_;
  }
}

Status TextInput::ReadPiece() {
  constexpr size_t kPieceBytes = 128 * kKiB;
  SPIN_ASSIGN(const std::string piece, source_(kPieceBytes));
  if (!std::exchange(begun_, true)) {
    SPIN_TRY(CheckNotPacked(piece));
  }
  ended_ = piece.size() < kPieceBytes;
  return decoder_.Decode(piece, ended_, text_);
}

}  // namespace spinnaker
