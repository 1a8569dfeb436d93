// SCAN and HSCAN, which go through keys or fields in byte order.

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <optional>
#include <utility>

#include "engine/base/decimal.h"
#include "engine/command/glob.h"
#include "net/protocol/request_limits.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr int64_t kLargestScanCount = 10'000;
// Redis gives a hash of up to so many fields in one call, and programs rely on that.
constexpr int64_t kLeastHashScanCount = 512;
constexpr int kPagesPerScanCall = 16;
constexpr uint32_t kScanCallBytes = 1 * kMiB;
constexpr uint32_t kMatchedPageBytes = 128 * kKiB;  // Bounds the time that a pattern takes.

struct ScanTerms {
  bool of_fields = false;
  uint64_t cursor = 0;
  std::string pattern = "*";
  int64_t count = 10;
  bool typed = false;
  bool strings = true;
  bool hashes = true;

  std::string scope;  // The table's prefix, or the row.
  KeySpan keys;
};

Status ReadScanOption(std::string_view name, std::string_view value, ScanTerms& terms) {
  if (IsWord(name, "count")) {
    const std::optional<int64_t> count = ParseDecimal(value);
    if (count.value_or(0) < 1) {
      return Fail(Code::kInvalid, std::string(count ? kSyntaxError : kNotAnInteger));
    }
    terms.count = std::min(*count, kLargestScanCount);
  } else if (IsWord(name, "match")) {
    if (value.size() > kMaxPatternBytes) {
      return Fail(Code::kInvalid,
                  "ERR " + PastLimit("the pattern", value.size(), kMaxPatternBytes).message);
    }
    terms.pattern = value;
  } else if (IsWord(name, "type") && !terms.of_fields) {
    terms.typed = true;
    terms.strings = IsWord(value, "string");
    terms.hashes = IsWord(value, "hash");
  } else {
    return Fail(Code::kInvalid, std::string(kSyntaxError));
  }
  return {};
}

// `words` start with the cursor.
Status ReadScanTerms(std::span<const std::string_view> words, ScanTerms& terms) {
  const char* end = words[0].data() + words[0].size();
  if (const auto [stop, error] = std::from_chars(words[0].data(), end, terms.cursor);
      error != std::errc() || stop != end) {
    return Fail(Code::kInvalid, "ERR invalid cursor");
  }
  for (size_t i = 1; i < words.size(); i += 2) {
    if (i + 1 == words.size()) {
      return Fail(Code::kInvalid, std::string(kSyntaxError));
    }
    SPIN_TRY(ReadScanOption(words[i], words[i + 1], terms));
  }
  return {};
}

class CursorScan final : public Operation {
 public:
  CursorScan(const Invocation& call, ScanTerms terms)
      : Operation(call), terms_(std::move(terms)), from_(terms_.keys.from) {}

 private:
  void Ask() override {
    const auto wanted = static_cast<uint32_t>(terms_.count - examined_);
    backend().session.Scan(
        {.consistency = consistency(),
         .from = from_,
         .to = terms_.keys.to,
         .max_bytes = terms_.pattern == "*" ? kScanCallBytes : kMatchedPageBytes,
         .max_cells = wanted,
         .detail = terms_.of_fields ? ScanDetail::kCells : ScanDetail::kRows,
         .marker = terms_.of_fields || terms_.typed ? kStringColumn : std::string_view()},
        Expect());
  }

  void Take(size_t /*part*/, const Reply& reply) override {
    for (const CellView& cell : reply.cells) {
      terms_.of_fields ? ShowField(cell) : ShowKey(cell);
    }
    examined_ += std::ssize(reply.cells);
    from_ = reply.resume;
  }

  void ShowField(const CellView& cell) {
    if (cell.column == kStringColumn) {
      Refuse(kWrongType);
    } else if (GlobMatches(terms_.pattern, cell.column)) {
      out().Bulk(cell.column).Bulk(cell.value);
      items_ += 2;
    }
  }

  void ShowKey(const CellView& cell) {
    const std::optional<RowName> name = ParseRowKey(cell.row);
    if (name && (cell.column == kStringColumn ? terms_.strings : terms_.hashes) &&
        GlobMatches(terms_.pattern, name->key)) {
      out().Bulk(name->key);
      ++items_;
    }
  }

  bool Conclude() override {
    const bool ended = from_.empty() || from_ >= terms_.keys.to;
    if (!ended && examined_ < terms_.count && ++pages_ < kPagesPerScanCall &&
        reply().size() < kScanCallBytes) {
      return false;
    }
    const uint64_t next = ended ? 0 : backend().cursors.Save(terms_.scope, from_, terms_.cursor);
    std::string header;
    WriterTo(header).Array(2).Bulk(std::to_string(next)).Array(items_);
    reply().insert(0, header);
    return true;
  }

  void Rewind() override {
    from_ = terms_.keys.from;
    examined_ = pages_ = 0;
    items_ = 0;
  }

  const ScanTerms terms_;
  std::string from_;
  int64_t examined_ = 0;
  int pages_ = 0;
  size_t items_ = 0;
};

Started StartScan(const Invocation& call, bool of_fields) {
  ScanTerms terms{.of_fields = of_fields};
  if (const Status read = ReadScanTerms(call.arguments.subspan(of_fields ? 2 : 1), terms); !read) {
    return Reject(call, read.error().message);
  }
  const std::string& table = call.settings.table;
  const std::string prefix = GlobPrefix(terms.pattern);
  if (of_fields) {
    terms.count = std::max(terms.count, kLeastHashScanCount);
    terms.scope = RowKey(table, call.arguments[1]);
    terms.keys.from = CellKey(terms.scope, prefix);
  } else {
    terms.scope = RowKeyPrefix(table, "");
    terms.keys.from = RowKeyPrefix(table, prefix);
  }
  terms.keys.to = PrefixEnd(terms.keys.from);

  if (terms.cursor != 0) {
    const auto place = call.backend.cursors.Find(terms.scope, terms.cursor);
    if (!place) {
      return Reject(call,
                    "ERR invalid cursor: it is too old, or from another node or scan; start again "
                    "from 0");
    }
    terms.keys.from = std::string(std::max<std::string_view>(terms.keys.from, *place));
  }
  return std::make_unique<CursorScan>(call, std::move(terms));
}

}  // namespace

Started RunScan(const Invocation& call) { return StartScan(call, /*of_fields=*/false); }

Started RunHScan(const Invocation& call) { return StartScan(call, /*of_fields=*/true); }

}  // namespace spinnaker::resp
