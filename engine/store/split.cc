#include "engine/store/split.h"

#include <algorithm>
#include <map>
#include <utility>

namespace spinnaker {
namespace {

// The offset of the block that `key` belongs in.
Result<uint64_t> OffsetOfKey(const Table& table, std::string_view key) {
  BlockHandle block = table.info().root;
  for (int level = 0; level < 2; ++level) {
    SPIN_ASSIGN(const BlockIndex index, table.ReadIndex(block));
    block = index.blocks[std::min(index.last_keys.LowerBound(key), index.blocks.size() - 1)];
  }
  return block.offset;
}

// Damage is for reads and the scrub to report. An estimate can do without the index.
uint64_t BytesOutside(const Table& table, const KeySpan& span) {
  const uint64_t size = table.file_bytes();
  const uint64_t start =
      span.from <= table.info().smallest ? 0 : OffsetOfKey(table, span.from).value_or(0);
  const uint64_t end = span.to.empty() || table.info().largest < span.to
                           ? size
                           : OffsetOfKey(table, span.to).value_or(size);
  return size - (std::clamp(end, std::min(start, size), size) - std::min(start, size));
}

// Rows, each with the bytes that lie just before it.
using RowSamples = std::map<std::string, uint64_t>;

Status SampleRows(const TableSlice& slice, const KeySpan& span, bool every_block,
                  RowSamples& samples) {
  uint64_t offset = 0;
  const auto sample = [&](const std::string& key, uint64_t end) {
    if (key >= slice.smallest() && span.Contains(key)) {
      samples[std::string(RowOf(key))] += end - offset;
    }
    offset = end;
  };
  sample(slice.smallest(), 0);
  SPIN_ASSIGN(const BlockIndex root, slice.table->ReadIndex(slice.table->info().root));
  for (size_t i = 0; i < root.blocks.size(); ++i) {
    if (every_block) {
      SPIN_ASSIGN(const BlockIndex section, slice.table->ReadIndex(root.blocks[i]));
      for (size_t j = 0; j < section.blocks.size(); ++j) {
        sample(section.last_keys.at(j), section.blocks[j].end());
      }
    } else {
      sample(root.last_keys.at(i), root.blocks[i].end());
    }
  }
  return {};
}

}  // namespace

void Narrow(Contents& contents, const KeySpan& span) {
  contents.span = span;
  ++contents.upheavals;
  for (const RunPtr& run : std::exchange(contents.runs, {})) {
    const std::span<const TableSlice> inside = run->Overlapping(span);
    std::vector<TableSlice> slices(inside.begin(), inside.end());
    for (TableSlice& slice : slices) {
      slice.outside_bytes = BytesOutside(*slice.table, span);
    }
    if (!slices.empty()) {
      contents.runs.push_back(std::make_shared<Run>(run->id(), std::move(slices)));
    }
  }
}

Result<std::optional<std::string>> MiddleRow(const Contents& contents, const KeySpan& span) {
  constexpr uint64_t kMostBlocksSampled = 32 * 1024UL;
  uint64_t blocks = 0;
  for (const TableSlice* slice : contents.Slices()) {
    blocks += slice->table->info().data_blocks;
  }
  RowSamples samples;
  for (const TableSlice* slice : contents.Slices()) {
    SPIN_TRY(SampleRows(*slice, span, blocks <= kMostBlocksSampled, samples));
  }

  uint64_t total = 0;
  for (const auto& [row, bytes] : samples) {
    total += bytes;
  }
  std::optional<std::string> middle;
  uint64_t least_larger_half = UINT64_MAX;
  uint64_t before = 0;
  for (const auto& [row, bytes] : samples) {
    const uint64_t larger_half = std::max(before, total - before);
    if (row != samples.begin()->first && larger_half < least_larger_half) {
      least_larger_half = larger_half;
      middle = row;
    }
    before += bytes;
  }
  return middle;
}

}  // namespace spinnaker
