// Reads that go through a table's keys or a hash's fields in byte order, page by page.

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <utility>

#include "engine/base/decimal.h"
#include "engine/base/size_limits.h"
#include "engine/command/commands.h"
#include "engine/command/glob.h"
#include "engine/command/name_index.h"
#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

// These bound how long a page of a whole hash holds up the replica's loop.
constexpr uint32_t kHashPageCells = 65536;
constexpr uint32_t kHashPageBytes = 16 * kMiB;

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

// With the marker, a page of a string is its one cell. That replaces the reply with an error.
bool RefusesString(std::span<const CellView> cells, Dialect dialect, std::string& reply) {
  const bool is_string = !cells.empty() && cells.front().column == kStringColumn;
  if (is_string) {
    reply.clear();
    ReplyWriter(reply, dialect).Error(kWrongType);
  }
  return is_string;
}

class CursorScan final : public PagedRead {
 public:
  CursorScan(const PagedCall& call, ScanTerms terms)
      : terms_(std::move(terms)),
        dialect_(call.dialect),
        cursors_(call.cursors),
        from_(terms_.keys.from) {}

  [[nodiscard]] Page NextPage() const override {
    return {.from = from_,
            .to = terms_.keys.to,
            .max_bytes = terms_.pattern == "*" ? kScanCallBytes : kMatchedPageBytes,
            .max_cells = static_cast<uint32_t>(terms_.count - examined_),
            .detail = terms_.of_fields ? ScanDetail::kCells : ScanDetail::kRows,
            .marker = terms_.of_fields || terms_.typed ? kStringColumn : std::string_view()};
  }

  bool Take(std::span<const CellView> cells, std::string_view resume, std::string& reply) override {
    if (terms_.of_fields && RefusesString(cells, dialect_, reply)) {
      return true;
    }
    for (const CellView& cell : cells) {
      terms_.of_fields ? ShowField(cell, {reply, dialect_}) : ShowKey(cell, {reply, dialect_});
    }
    examined_ += std::ssize(cells);
    from_ = resume;
    const bool ended = from_.empty() || from_ >= terms_.keys.to;
    if (!ended && examined_ < terms_.count && ++pages_ < kPagesPerScanCall &&
        reply.size() < kScanCallBytes) {
      return false;
    }
    const uint64_t next = ended ? 0 : cursors_.Save(terms_.scope, from_, terms_.cursor);
    std::string header;
    ReplyWriter(header, dialect_).Array(2).Bulk(std::to_string(next)).Array(items_);
    reply.insert(0, header);
    return true;
  }

  void Rewind() override {
    from_ = terms_.keys.from;
    examined_ = pages_ = 0;
    items_ = 0;
  }

 private:
  void ShowField(const CellView& cell, ReplyWriter out) {
    if (GlobMatches(terms_.pattern, cell.column)) {
      out.Bulk(cell.column).Bulk(cell.value);
      items_ += 2;
    }
  }

  void ShowKey(const CellView& cell, ReplyWriter out) {
    const std::optional<RowName> name = ParseRowKey(cell.row);
    if (name && (cell.column == kStringColumn ? terms_.strings : terms_.hashes) &&
        GlobMatches(terms_.pattern, name->key)) {
      out.Bulk(name->key);
      ++items_;
    }
  }

  const ScanTerms terms_;
  const Dialect dialect_;
  Cursors& cursors_;
  std::string from_;
  int64_t examined_ = 0;
  int pages_ = 0;
  size_t items_ = 0;
};

template <bool OfFields>
Result<std::unique_ptr<PagedRead>> StartScan(const PagedCall& call) {
  ScanTerms terms{.of_fields = OfFields};
  SPIN_TRY(ReadScanTerms(call.arguments.subspan(OfFields ? 1 : 0), terms));
  const std::string prefix = GlobPrefix(terms.pattern);
  if (OfFields) {
    terms.count = std::max(terms.count, kLeastHashScanCount);
    terms.scope = RowKey(call.table, call.arguments[0]);
    terms.keys.from = CellKey(terms.scope, prefix);
  } else {
    terms.scope = RowKeyPrefix(call.table, "");
    terms.keys.from = RowKeyPrefix(call.table, prefix);
  }
  terms.keys.to = PrefixEnd(terms.keys.from);

  if (terms.cursor != 0) {
    const auto place = call.cursors.Find(terms.scope, terms.cursor);
    if (!place) {
      return Fail(Code::kInvalid,
                  "ERR invalid cursor: it is too old, or from another node or scan; start again "
                  "from 0");
    }
    terms.keys.from = std::string(std::max<std::string_view>(terms.keys.from, *place));
  }
  return std::make_unique<CursorScan>(call, std::move(terms));
}

// With neither fields nor values, it counts.
template <bool Fields, bool Values>
class WholeHashRead final : public PagedRead {
 public:
  explicit WholeHashRead(const PagedCall& call)
      : dialect_(call.dialect), row_(RowKey(call.table, call.arguments[0])), to_(PrefixEnd(row_)) {}

  [[nodiscard]] Page NextPage() const override {
    return {resume_.empty() ? row_ : resume_,
            to_,
            kHashPageBytes,
            kHashPageCells,
            Values ? ScanDetail::kCells : ScanDetail::kNames,
            kStringColumn};
  }

  bool Take(std::span<const CellView> cells, std::string_view resume, std::string& reply) override {
    if (RefusesString(cells, dialect_, reply)) {
      return true;
    }
    ReplyWriter out(reply, dialect_);
    for (const CellView& cell : cells) {
      if (Fields) {
        out.Bulk(cell.column);
      }
      if (Values) {
        out.Bulk(cell.value);
      }
    }
    count_ += cells.size();
    resume_ = resume;
    if (resume.empty()) {
      reply.insert(0, Header());
    }
    return resume.empty();
  }

  void Rewind() override {
    resume_.clear();
    count_ = 0;
  }

 private:
  [[nodiscard]] std::string Header() const {
    std::string header;
    ReplyWriter out(header, dialect_);
    if (Fields && Values) {
      out.Map(count_);
    } else if (Fields || Values) {
      out.Array(count_);
    } else {
      out.Integer(static_cast<int64_t>(count_));
    }
    return header;
  }

  const Dialect dialect_;
  const std::string row_;
  const std::string to_;
  std::string resume_;
  size_t count_ = 0;
};

template <bool Fields, bool Values>
Result<std::unique_ptr<PagedRead>> StartHashRead(const PagedCall& call) {
  return std::make_unique<WholeHashRead<Fields, Values>>(call);
}

constexpr auto kScanCommands = std::to_array<Spec>({
    {.name = "hgetall", .arity = 2, .page = StartHashRead<true, true>},
    {.name = "hkeys", .arity = 2, .page = StartHashRead<true, false>},
    {.name = "hlen", .arity = 2, .page = StartHashRead<false, false>},
    {.name = "hscan", .arity = -3, .page = StartScan<true>},
    {.name = "hvals", .arity = 2, .page = StartHashRead<false, true>},
    {.name = "scan", .arity = -2, .flags = kNoKey, .page = StartScan<false>},
});

}  // namespace

std::span<const Spec> ScanCommands() { return kScanCommands; }

}  // namespace spinnaker::command
