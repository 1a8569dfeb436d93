#include "engine/table/table_builder.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/table/bloom_filter.h"
#include "engine/table/entry_coding.h"

namespace spinnaker {
namespace {

constexpr size_t kTableWriteBytes = 256 * kKiB;
constexpr size_t kLongestCompressionPause = 64;

// A section ends early if its keys are long, but not so early that the root grows large instead.
constexpr size_t kMostSectionBlocks = 256;
constexpr size_t kLeastSectionBlocks = 16;
constexpr size_t kSectionKeyBlocks = 2;

}  // namespace

TableBuilder::TableBuilder(std::unique_ptr<WritableFile> file, Uuid id, size_t block_bytes)
    : file_(std::move(file)), block_bytes_(block_bytes) {
  info_.id = id;
  std::string header;
  Encoder(header).Put(id);
  out_.Append(kTableEnvelope.Seal(header));
}

Status TableBuilder::Add(const Entry& entry) {
  // A large entry starts a block, so that reading its small neighbours does not read it too.
  if (block_start_ &&
      (out_.size() - *block_start_ >= block_bytes_ || entry.value.size() >= block_bytes_)) {
    EndDataBlock();
    if (out_.size() >= kTableWriteBytes) {
      SPIN_TRY(WriteOut());
    }
  }

  const size_t shared = SharedPrefixSize(last_key_.view(), entry.key);
  SPIN_CHECK(entry.key.substr(shared, 1) > last_key_.view().substr(shared, 1));
  const bool starts_row = last_row_size_ == 0 || shared < last_row_size_;
  if (info_.totals.entries == 0) {
    info_.smallest = entry.key;
  }
  info_.totals.Count(entry, starts_row);
  AddToFilter(entry.key, starts_row);

  const bool starts_block = !block_start_;
  if (starts_block) {
    block_start_ = out_.size();
    out_.Extend(kBlockHeaderBytes);
  }
  AppendEntry(out_, entry, starts_block ? 0 : shared);
  last_key_.Assign(entry.key);
  return {};
}

void TableBuilder::AddToFilter(std::string_view key, bool starts_row) {
  if (starts_row) {
    last_row_size_ = RowOf(key).size();
  }
  if (starts_row || row_hashes_.empty()) {
    row_hashes_.push_back(Checksum(key.substr(0, last_row_size_)));
  }
  key_hashes_.push_back(Checksum(key));
}

// Each block that does not compress doubles the number that are not tried.
void TableBuilder::Compress(size_t start, BlockKind& kind) {
  if (blocks_until_compression_ > 0) {
    --blocks_until_compression_;
  } else if (CompressEntries(out_.view().substr(start), compressed_)) {
    out_.Resize(start);
    out_.Append(compressed_.view());
    kind = BlockKind::kCompressedData;
    ++info_.compressed_blocks;
    compression_pause_ = 0;
  } else {
    blocks_until_compression_ = compression_pause_;
    compression_pause_ = std::min(2 * compression_pause_ + 1, kLongestCompressionPause);
  }
}

void TableBuilder::EndDataBlock() {
  const size_t start = *std::exchange(block_start_, std::nullopt);
  const size_t payload_start = start + kBlockHeaderBytes;
  BlockKind kind = BlockKind::kData;
  info_.raw_bytes += out_.size() - payload_start;
  Compress(payload_start, kind);
  info_.data_bytes += out_.size() - payload_start;
  ++info_.data_blocks;
  section_.Add(last_key_.view(), Seal(start, kind));
  if (section_.count() >= kMostSectionBlocks ||
      (section_.count() >= kLeastSectionBlocks &&
       section_.key_bytes() >= kSectionKeyBlocks * block_bytes_)) {
    EndSection();
  }
}

void TableBuilder::EndSection() {
  // Where most rows have one cell, the row says as much as the key does.
  const bool filters_keys = 2 * key_hashes_.size() > 3 * row_hashes_.size();
  if (filters_keys) {
    row_hashes_.insert(row_hashes_.end(), key_hashes_.begin(), key_hashes_.end());
  }
  const std::string filter = BuildBloomFilter(row_hashes_);
  info_.filter_bytes += filter.size();
  row_hashes_.clear();
  key_hashes_.clear();
  root_.Add(last_key_.view(),
            AppendBlock(BlockKind::kSectionIndex, section_.Finish(filter, filters_keys)));
}

BlockHandle TableBuilder::Seal(size_t start, BlockKind kind) {
  const uint64_t offset = written_bytes_ + start;
  SealBlock(out_, start, kind, info_.id, offset);
  return {offset, static_cast<uint32_t>(out_.size() - start)};
}

BlockHandle TableBuilder::AppendBlock(BlockKind kind, std::string_view payload) {
  const size_t start = out_.size();
  out_.Extend(kBlockHeaderBytes);
  out_.Append(payload);
  return Seal(start, kind);
}

// Whole aligned pieces only, which the page cache takes in large folios.
Status TableBuilder::WriteOut() {
  const size_t size = out_.size() - out_.size() % kTableWriteBytes;
  SPIN_TRY(file_->Append(out_.view().substr(0, size)));
  written_bytes_ += size;
  const size_t left = out_.size() - size;
  std::copy_n(out_.data() + size, left, out_.data());
  out_.Resize(left);
  return {};
}

Result<TableInfo> TableBuilder::Finish() {
  SPIN_CHECK(block_start_.has_value());
  EndDataBlock();
  if (section_.count() > 0) {
    EndSection();
  }
  info_.largest = last_key_.view();
  info_.root = AppendBlock(BlockKind::kRootIndex, root_.Finish({}, false));
  std::string footer;
  Encoder encoder(footer);
  info_.EncodeTo(encoder);
  const uint32_t footer_size = AppendBlock(BlockKind::kFooter, footer).size;
  StoreFixed(out_.Extend(kTableTrailerBytes), footer_size);
  SPIN_TRY(file_->Append(out_.view()));
  SPIN_TRY(file_->Sync());
  return info_;
}

}  // namespace spinnaker
