#include "engine/table/table_info.h"

namespace spinnaker {

void EntryTotals::Count(const Entry& entry, bool starts_row) {
  if (entries == 0 || entry.version() < min_lsn.sequence) {
    min_lsn = entry.lsn;
  }
  if (entries == 0 || entry.version() > max_lsn.sequence) {
    max_lsn = entry.lsn;
  }
  ++entries;
  rows += starts_row ? 1 : 0;
  tombstones += entry.tombstone ? 1 : 0;
  row_tombstones += entry.deletes_row() ? 1 : 0;
}

void TableInfo::EncodeTo(Encoder& out) const {
  out.Put(id).Bytes(smallest).Bytes(largest).Put(totals.min_lsn).Put(totals.max_lsn);
  out.Varint(totals.entries).Varint(totals.rows);
  out.Varint(totals.tombstones).Varint(totals.row_tombstones);
  out.Varint(data_blocks).Varint(compressed_blocks).Varint(raw_bytes).Varint(data_bytes);
  out.Varint(filter_bytes).Varint(root.offset).Varint(root.size);
}

TableInfo TableInfo::DecodeFrom(Decoder& in) {
  TableInfo info{
      .id = in.GetUuid(),
      .smallest = std::string(in.Bytes()),
      .largest = std::string(in.Bytes()),
      .totals = {in.GetLsn(), in.GetLsn(), in.Varint(), in.Varint(), in.Varint(), in.Varint()},
      .data_blocks = in.Varint(),
      .compressed_blocks = in.Varint(),
      .raw_bytes = in.Varint(),
      .data_bytes = in.Varint(),
      .filter_bytes = in.Varint(),
      .root = {in.Varint(), in.Varint<uint32_t>()},
  };
  if (info.smallest > info.largest || info.totals.min_lsn.sequence > info.totals.max_lsn.sequence ||
      info.totals.entries == 0 || info.root.offset > INT64_MAX || info.root.size > kMaxBlockBytes) {
    in.Reject();
  }
  return info;
}

uint64_t TableInfo::FileBytes() const {
  std::string footer;
  Encoder out(footer);
  EncodeTo(out);
  return root.end() + footer.size() + kBlockFrameBytes + kTableTrailerBytes;
}

}  // namespace spinnaker
