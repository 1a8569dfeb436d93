#include "engine/table/table_audit.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "engine/table/block_index.h"
#include "engine/table/block_walker.h"
#include "engine/table/entry_coding.h"
#include "engine/table/table.h"

namespace spinnaker {
namespace {

// For a table whose header is damaged: the id in its footer, or the header's own if the first block
// bears it out.
std::optional<Uuid> SalvageId(const MappedFile& file, const std::string& path) {
  std::array<char, sizeof(Uuid)> bytes{};
  const auto try_id = [&](uint64_t id_offset, uint64_t block_offset) -> std::optional<Uuid> {
    if (!file.Read(id_offset, bytes.size(), bytes.data())) {
      return std::nullopt;
    }
    const Uuid id = Decoder({bytes.data(), bytes.size()}).GetUuid();
    return BlockWalker(file, path, id, block_offset).Next() ? std::optional(id) : std::nullopt;
  };
  const uint64_t trailer = file.size() - std::min(file.size(), kTableTrailerBytes);
  if (file.Read(trailer, kTableTrailerBytes, bytes.data())) {
    const uint64_t footer =
        trailer - std::min<uint64_t>(trailer, LoadFixed<uint32_t>(bytes.data()));
    if (const std::optional<Uuid> id = try_id(footer + kBlockHeaderBytes, footer)) {
      return id;
    }
  }
  return try_id(kTableHeaderBytes - sizeof(uint64_t) - sizeof(Uuid), kTableHeaderBytes);
}

class Auditor {
 public:
  Auditor(const MappedFile& file, const std::string& path,
          const std::function<bool(const Entry&, uint64_t)>& visit)
      : file_(&file), path_(&path), visit_(&visit) {}

  Result<TableAudit> Audit() {
    Result<Uuid> id = ReadTableId(*file_, *path_);
    if (!id && id.error().code != Code::kCorrupt) {
      return Fail(id.error());
    }
    if (id) {
      Walk(*id);
      CheckFooter();
    } else {
      const std::optional<Uuid> salvaged = SalvageId(*file_, *path_);
      audit_.faults.push_back(
          {0, salvaged ? kTableHeaderBytes : file_->size(), id.error().message});
      if (salvaged) {
        Walk(*salvaged);
      }
    }
    return std::move(audit_);
  }

 private:
  // What an index should list.
  using Listed = std::vector<std::pair<std::string, BlockHandle>>;

  void Walk(Uuid id) {
    BlockWalker walker(*file_, *path_, id);
    while (!stopped_ && walker.offset() < file_->size()) {
      const uint64_t offset = walker.offset();
      const Result<Block> block = walker.Next();
      if (!block) {
        walker.SkipDamage();
        audit_.faults.push_back({offset, walker.offset() - offset, block.error().message});
        blocks_.clear();
        keys_.clear();
      } else if (block->kind == BlockKind::kFooter) {
        break;
      } else if (const BlockHandle handle{offset, static_cast<uint32_t>(walker.offset() - offset)};
                 const char* const problem = Check(*block, handle)) {
        const std::string what = fmt::format("the block at offset {} {}", offset, problem);
        audit_.faults.push_back({offset, handle.size, TableDamage(*path_, what).message});
      }
      stopped_ = stopped_ || audit_.faults.size() >= TableAudit::kMostFaults;
    }
  }

  // These give what is wrong with a block whose checksum is right, or null.
  const char* Check(const Block& block, BlockHandle handle) {
    if (block.kind == BlockKind::kData || block.kind == BlockKind::kCompressedData) {
      return CheckData(block, handle);
    }
    const std::optional<BlockIndex> index = BlockIndex::Decode(block.payload);
    if (!index) {
      return "is a malformed index";
    }
    if (block.kind == BlockKind::kRootIndex) {
      root_ = handle;
      return CheckIndex(*index, std::exchange(sections_, {}));
    }
    sections_.emplace_back(last_key_, handle);
    const bool filtered =
        std::ranges::all_of(std::exchange(keys_, {}), [&](const std::string& key) {
          FilterProbe probe(RowOf(key), key);
          return index->MayContain(probe);
        });
    const char* const problem = CheckIndex(*index, std::exchange(blocks_, {}));
    return filtered || !audit_.faults.empty() ? problem : "has a filter that lacks a key";
  }

  const char* CheckData(const Block& block, BlockHandle handle) {
    const std::optional<std::string_view> entries = EntriesOf(block, scratch_);
    if (!entries || entries->empty()) {
      return "holds no entries";
    }
    reader_.Reset(*entries);
    for (Entry entry; !stopped_ && reader_.Next(entry);) {
      const std::string_view row = RowOf(entry.key);
      const bool cell = entry.key.size() > row.size() && entry.key[row.size()] == kColumnTag;
      if (row.empty() || !(cell || entry.deletes_row()) || entry.key <= last_key_) {
        return "has a key that is malformed or out of order";
      }
      if (last_key_.empty()) {
        first_key_ = entry.key;
      }
      audit_.totals.Count(entry, !last_key_.starts_with(row));
      last_key_ = keys_.emplace_back(entry.key);
      stopped_ = !(*visit_)(entry, handle.offset);
    }
    blocks_.emplace_back(last_key_, handle);
    return reader_.malformed() ? "has a malformed entry" : nullptr;
  }

  // After a fault, nobody knows what the index should say.
  [[nodiscard]] const char* CheckIndex(const BlockIndex& index, const Listed& expected) const {
    Listed listed;
    for (size_t i = 0; i < index.blocks.size(); ++i) {
      listed.emplace_back(index.last_keys.at(i), index.blocks[i]);
    }
    return listed == expected || !audit_.faults.empty() ? nullptr : "indexes the wrong blocks";
  }

  void CheckFooter() {
    const Result<TableInfo> info = ReadTableInfo(*file_, *path_);
    if (!info) {
      if (audit_.faults.empty() ||
          audit_.faults.back().offset + audit_.faults.back().size < file_->size()) {
        audit_.faults.push_back({root_.end() > 0 ? root_.end() : file_->size(),
                                 root_.end() > 0 ? file_->size() - root_.end() : 0,
                                 info.error().message});
      }
      return;
    }
    audit_.info = *info;
    if (!stopped_ && audit_.faults.empty() &&
        (info->totals != audit_.totals || info->smallest != first_key_ ||
         info->largest != last_key_ || info->root != root_ || !blocks_.empty() ||
         !sections_.empty())) {
      audit_.faults.push_back(
          {info->root.end(), file_->size() - info->root.end(),
           TableDamage(*path_, "its footer disagrees with its entries").message});
    }
  }

  const MappedFile* file_;
  const std::string* path_;
  const std::function<bool(const Entry&, uint64_t)>* visit_;
  TableAudit audit_;
  bool stopped_ = false;

  ByteBuffer scratch_;
  EntryReader reader_;
  std::string first_key_;
  std::string last_key_;
  std::vector<std::string> keys_;  // Of the current section.
  Listed blocks_;
  Listed sections_;
  BlockHandle root_;
};

}  // namespace

Result<TableAudit> AuditTable(const MappedFile& file, const std::string& path,
                              const std::function<bool(const Entry&, uint64_t offset)>& visit) {
  return Auditor(file, path, visit).Audit();
}

}  // namespace spinnaker
