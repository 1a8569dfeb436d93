#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "engine/base/check.h"
#include "engine/table/run_cursor.h"
#include "engine/table/table_audit.h"
#include "engine/table/table_builder.h"

namespace spinnaker {

class StringMap final : public MappedFile {
 public:
  explicit StringMap(std::string bytes) : bytes_(std::move(bytes)) {}

  [[nodiscard]] uint64_t size() const override { return bytes_.size(); }
  [[nodiscard]] bool Resident(uint64_t /*offset*/, size_t /*length*/) const override {
    return true;
  }

  Status Read(uint64_t offset, size_t length, char* to) const override {
    if (offset > size() || length > size() - offset) {
      return Fail(Code::kCorrupt, "past the end");
    }
    bytes_.copy(to, length, offset);
    return {};
  }

 private:
  std::string bytes_;
};

class StringWriter final : public WritableFile {
 public:
  explicit StringWriter(std::string& bytes) : bytes_(&bytes) {}

  Status Append(std::string_view bytes) override {
    bytes_->append(bytes);
    return {};
  }
  Status Sync() override { return {}; }

 private:
  std::string* bytes_;
};

inline constexpr Uuid kTestTableId{12, 34};

inline Result<TableSlice> OpenTableBytes(const std::string& bytes) {
  auto file = std::make_unique<StringMap>(bytes);
  SPIN_ASSIGN(TableInfo info, ReadTableInfo(*file, "t.sst"));
  return TableSlice{std::make_shared<Table>("t.sst", std::move(info), std::move(file))};
}

// Gives each block the checksum of what it now holds, so that changes reach the parsers behind it.
inline std::string ResealBlocks(std::string_view bytes) {
  ByteBuffer out;
  out.Append(bytes.substr(0, kTableHeaderBytes));
  while (const std::optional<uint32_t> size = BlockSizeOf(bytes.substr(out.size()))) {
    const size_t start = out.size();
    if (*size > bytes.size() - start) {
      break;
    }
    out.Append(bytes.substr(start, *size - sizeof(uint64_t)));
    SealBlock(out, start, static_cast<BlockKind>(bytes[start + 4]), kTestTableId, start);
  }
  out.Append(bytes.substr(out.size()));
  return std::string(out.view());
}

// Reads `bytes` in every way. No reader may crash, and none may fail where the audit found no
// fault. True if it found none.
inline bool ReadTableInEveryWay(const std::string& bytes) {
  std::vector<std::string> keys;
  const auto audit = AuditTable(StringMap(bytes), "t.sst", [&](const Entry& entry, uint64_t) {
    keys.emplace_back(entry.key);
    return true;
  });
  const bool sound = audit && audit->faults.empty();
  const Result<TableSlice> slice = OpenTableBytes(bytes);
  SPIN_CHECK(slice || !sound);
  if (!slice) {
    return false;
  }
  RunCursor cursor({&*slice, 1}, std::make_unique<SequentialSource>());
  size_t entries = 0;
  for (cursor.Seek({}); cursor.valid(); cursor.Next()) {
    ++entries;
  }
  SPIN_CHECK(!sound || entries == keys.size());
  SequentialSource source;
  for (size_t i = 0; i < keys.size(); i += 1 + keys.size() / 4) {
    FilterProbe probe(RowOf(keys[i]), keys[i]);
    const bool has_block =
        FindBlock(*slice->table, keys[i], probe, source).value_or(std::nullopt).has_value();
    const bool found = cursor.Seek(keys[i]) && cursor.valid() && cursor.entry().key == keys[i];
    SPIN_CHECK(!sound || (has_block && found));
  }
  return sound;
}

// A few sections' worth of every kind of entry and block.
inline std::string SmallTableBytes() {
  std::string bytes;
  TableBuilder builder(std::make_unique<StringWriter>(bytes), kTestTableId, 32);
  for (uint64_t i = 0; i < 48; ++i) {
    const std::string row = RowKey("t", std::to_string(100 + i / 2));
    const bool tombstone = i % 6 < 2;
    const std::string key = i % 6 == 0 ? RowTombstoneKey(row) : CellKey(row, std::to_string(i % 2));
    const std::string value(tombstone ? 0 : 2 * i, 'v');
    SPIN_CHECK(builder.Add({key, value, {Epoch{1}, i + 1}, tombstone}).has_value());
  }
  SPIN_CHECK(builder.Finish().has_value());
  return bytes;
}

}  // namespace spinnaker
