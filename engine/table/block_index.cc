#include "engine/table/block_index.h"

#include "engine/base/checksum.h"
#include "engine/base/coding.h"
#include "engine/table/bloom_filter.h"

namespace spinnaker {

uint64_t FilterProbe::row_hash() {
  if (!row_hash_) {
    row_hash_ = Checksum(row_);
  }
  return *row_hash_;
}

uint64_t FilterProbe::key_hash() {
  if (!key_hash_) {
    key_hash_ = Checksum(key_);
  }
  return *key_hash_;
}

std::optional<BlockIndex> BlockIndex::Decode(std::string_view payload) {
  Decoder in(payload);
  BlockIndex index;
  const size_t count = in.Count();
  index.last_keys = SortedKeys(in.Bytes(), count);
  index.blocks.reserve(count);
  std::string_view previous;
  uint64_t end = 0;
  for (size_t i = 0; i < count; ++i) {
    const std::string_view suffix = in.Bytes();
    const BlockHandle block{end + in.Varint(), in.Varint<uint32_t>()};
    if (!in.ok() || (i > 0 && suffix <= previous) || block.offset < end ||
        block.end() < block.offset || block.size > kMaxBlockBytes) {
      return std::nullopt;
    }
    index.last_keys.AddSuffix(suffix);
    index.blocks.push_back(block);
    previous = suffix;
    end = block.end();
  }
  index.filters_keys = in.Varint<bool>();
  index.filter = in.Bytes();
  if (!in.ok() || !in.empty() || count == 0 || index.filter.size() % kBloomLineBytes != 0) {
    return std::nullopt;
  }
  return index;
}

bool BlockIndex::MayContain(FilterProbe& probe) const {
  return filter.empty() ||
         (BloomMayContain(filter, probe.row_hash()) &&
          (!filters_keys || !probe.has_key() || BloomMayContain(filter, probe.key_hash())));
}

size_t BlockIndex::memory_bytes() const {
  return sizeof *this + last_keys.memory_bytes() + blocks.size() * sizeof(BlockHandle) +
         filter.size();
}

void BlockIndexBuilder::Add(std::string_view last_key, BlockHandle block) {
  Encoder(keys_).Bytes(last_key);
  prefix_size_ = SharedPrefixSize(Decoder(keys_).Bytes(), last_key);
  blocks_.push_back(block);
}

std::string BlockIndexBuilder::Finish(std::string_view filter, bool filters_keys) {
  std::string payload;
  Encoder out(payload);
  out.Varint(blocks_.size()).Bytes(Decoder(keys_).Bytes().substr(0, prefix_size_));
  Decoder keys(keys_);
  uint64_t end = 0;
  for (const BlockHandle& block : blocks_) {
    out.Bytes(keys.Bytes().substr(prefix_size_)).Varint(block.offset - end).Varint(block.size);
    end = block.end();
  }
  out.Varint(filters_keys).Bytes(filter);
  keys_.clear();
  blocks_.clear();
  return payload;
}

}  // namespace spinnaker
