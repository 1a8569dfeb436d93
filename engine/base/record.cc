#include "engine/base/record.h"

#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

void StartRecord(std::string& out, Lsn lsn, RecordKind kind) {
  out.resize(kRecordHeaderBytes);

  StoreFixed(out.data() + 4, kind);
  StoreFixed(out.data() + 5, lsn.epoch);
  StoreFixed(out.data() + 13, lsn.sequence);
}

// A mutation spells out its row only when that differs from the row of the one before it.
std::string_view RowToSpell(const Mutation& mutation, std::string_view& previous) {
  const bool same = mutation.row == previous;
  previous = mutation.row;
  return same ? std::string_view() : mutation.row;
}

}  // namespace

std::optional<RecordView> TakeRecord(std::string_view& run) {
  if (run.size() < kRecordHeaderBytes) {
    return std::nullopt;
  }
  const auto size = LoadFixed<uint32_t>(run.data());
  if (size < kRecordHeaderBytes || size > run.size() || size > kMaxRecordBytes) {
    return std::nullopt;
  }
  const RecordView record(run.substr(0, size));
  run.remove_prefix(size);
  return record;
}

std::string EncodeRecord(Lsn lsn, RecordKind kind, std::string_view body) {
  std::string out;
  StartRecord(out, lsn, kind);
  out.append(body);
  StoreFixed(out.data(), static_cast<uint32_t>(out.size()));
  return out;
}

std::string EncodeRecord(Lsn lsn, const Write& write) {
  constexpr size_t kWriteFieldBytes = 48;
  constexpr size_t kMutationFieldBytes = 8;
  size_t estimate = kRecordHeaderBytes + kWriteFieldBytes + write.reply.size();
  std::string_view row;
  for (const Mutation& mutation : write.mutations) {
    estimate += kMutationFieldBytes + RowToSpell(mutation, row).size() + mutation.column.size() +
                mutation.value.size();
  }

  std::string out;
  out.reserve(estimate);
  StartRecord(out, lsn, RecordKind::kWrite);
  Encoder encoder(out);
  encoder.Put(write.id.client).Varint(write.id.request).Varint(write.id.floor);
  encoder.Varint(write.range_time.count()).Varint(write.result);
  if (write.result == WriteResult::kReplied) {
    encoder.Bytes(write.reply);
  } else {
    encoder.Varint(write.number);
  }
  encoder.Varint(write.mutations.size());
  row = {};
  for (const Mutation& mutation : write.mutations) {
    encoder.Varint(mutation.kind).Bytes(RowToSpell(mutation, row));
    if (mutation.kind != MutationKind::kDeleteRow) {
      encoder.Bytes(mutation.column);
    }
    if (mutation.kind == MutationKind::kPut) {
      encoder.Bytes(mutation.value);
    }
  }
  StoreFixed(out.data(), static_cast<uint32_t>(out.size()));
  return out;
}

bool DecodeWrite(std::string_view body, Write& write) {
  Decoder in(body);
  write.id = {in.GetUuid(), in.Varint(), in.Varint()};
  write.range_time = std::chrono::milliseconds(in.Varint<int64_t>());
  write.result = in.Choice(WriteResult::kReplyDropped);
  const bool replied = write.result == WriteResult::kReplied;
  write.reply = replied ? in.Bytes() : std::string_view();
  write.number = replied ? 0 : in.Varint<int64_t>();
  write.mutations.clear();
  std::string_view row;
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    Mutation& mutation = write.mutations.emplace_back();
    mutation.kind = in.Choice(MutationKind::kDeleteRow);
    if (const std::string_view spelled = in.Bytes(); !spelled.empty()) {
      row = spelled;
    } else if (row.empty()) {
      return false;
    }
    mutation.row = row;
    if (mutation.kind != MutationKind::kDeleteRow) {
      mutation.column = in.Bytes();
    }
    if (mutation.kind == MutationKind::kPut) {
      mutation.value = in.Bytes();
    }
  }
  return in.ok() && in.empty() && write.reply.size() <= kMaxKeptReplyBytes;
}

}  // namespace spinnaker
