#include "net/protocol/messages.h"

#include <fmt/core.h>

#include <type_traits>

#include "engine/base/coding.h"
#include "net/protocol/request_limits.h"

namespace spinnaker {
namespace {

// The `T` in `request`, with whatever memory it already has.
template <typename T>
T& Reuse(Request& request) {
  T* held = std::get_if<T>(&request);
  return held != nullptr ? *held : request.emplace<T>();
}

// A decoded item is many times larger than its encoding, so a list's length is checked first.
template <typename Item, typename ReadItem>
Status ReadRequestList(Decoder& in, std::vector<Item>& items, ReadItem read_item) {
  const size_t count = in.Count();
  if (count > kMaxRequestColumns) {
    return Fail(TooManyColumns(count));
  }
  items.clear();
  while (items.size() < count && in.ok()) {
    items.push_back(read_item());
  }
  return {};
}

Consistency ReadConsistency(Decoder& in) {
  const auto range = in.Varint<RangeId>();
  return {in.Varint<bool>(), in.Varint(), range};
}

Status ReadCommand(Decoder& in, RowCommand& command) {
  command.name = in.Bytes();
  command.dialect = in.Choice(Dialect::kResp3);
  if (command.name.empty() || command.dialect < Dialect::kResp2) {
    in.Reject();
  }
  return ReadRequestList(in, command.arguments, [&] { return in.Bytes(); });
}

void EncodeCommand(const RowCommand& command, Encoder& out) {
  out.Bytes(command.name).Varint(command.dialect).List(command.arguments);
}

Status ReadFields(Decoder& in, GetRequest& get, RequestKind kind) {
  get.consistency = ReadConsistency(in);
  get.row = in.Bytes();
  if (kind == RequestKind::kReadCommand) {
    get.columns.clear();
    return ReadCommand(in, get.command);
  }
  get.command.name = {};
  return ReadRequestList(in, get.columns, [&] { return in.Bytes(); });
}

Status ReadFields(Decoder& in, ScanRequest& scan) {
  scan = {ReadConsistency(in),
          in.Bytes(),
          in.Bytes(),
          in.Varint<uint32_t>(),
          in.Varint<uint32_t>(),
          in.Varint<uint32_t>(),
          in.Choice(ScanDetail::kRows),
          in.Bytes()};
  return {};
}

Condition ReadCondition(Decoder& in) {
  Condition condition{.expects = in.Choice(Expectation::kNoRow)};
  if (condition.expects <= Expectation::kColumnOrNoRow) {
    condition.column = in.Bytes();
  }
  if (condition.expects == Expectation::kVersion) {
    condition.version = in.Varint();
  }
  return condition;
}

Status ReadFields(Decoder& in, WriteRequest& write) {
  write.range = in.Varint<RangeId>();
  write.id = {in.GetUuid(), in.Varint(), in.Varint()};
  write.after = in.Varint();
  write.doubt = std::chrono::milliseconds(in.Varint<uint32_t>());
  write.row = in.Bytes();
  write.mode = in.Choice(WriteMode::kCommand);
  if (in.ok() && (write.id.floor > write.id.request || write.after >= write.id.request)) {
    return Fail(Code::kInvalid,
                "a write's request number must be above its `after` and at least its floor");
  }
  if (write.mode == WriteMode::kCommand) {
    write.conditions.clear();
    write.changes.clear();
    return ReadCommand(in, write.command);
  }
  SPIN_TRY(ReadRequestList(in, write.conditions, [&] { return ReadCondition(in); }));
  return ReadRequestList(in, write.changes, [&] {
    Change change{.kind = in.Choice(MutationKind::kDeleteRow)};
    if (change.kind != MutationKind::kDeleteRow) {
      change.column = in.Bytes();
    }
    if (change.kind == MutationKind::kPut) {
      change.value = in.Bytes();
    }
    return change;
  });
}

Status ReadFields(Decoder& /*in*/, RoutesRequest& /*routes*/) { return {}; }

Status ReadFields(Decoder& in, AdminRequest& admin) {
  admin = {in.Bytes(), in.Bytes()};
  return {};
}

template <typename T>
Status DecodeAs(std::string_view name, Decoder& in, Request& request, auto... more) {
  T& fields = Reuse<T>(request);
  SPIN_TRY(ReadFields(in, fields, more...));
  if (!in.ok() || !in.empty()) {
    return Fail(Code::kInvalid, fmt::format("malformed {} request: {}", name,
                                            in.ok() ? "bytes follow its last field"
                                                    : "a field is cut short or out of range"));
  }
  if constexpr (requires { CheckLimits(fields); }) {
    return CheckLimits(fields);
  } else {
    return {};
  }
}

}  // namespace

void EncodeReadHead(RequestKind kind, Consistency consistency, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(kind).Varint(consistency.range);
  encoder.Varint(consistency.timeline).Varint(consistency.seen);
}

void EncodeWriteHead(RangeId range, const WriteId& id, uint64_t after,
                     std::chrono::milliseconds doubt, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(RequestKind::kWrite).Varint(range).Put(id.client).Varint(id.request);
  encoder.Varint(id.floor).Varint(after).Varint(doubt.count());
}

void EncodeTail(const GetRequest& request, std::string& out) {
  Encoder encoder(out);
  encoder.Bytes(request.row);
  if (KindOf(request) == RequestKind::kReadCommand) {
    EncodeCommand(request.command, encoder);
  } else {
    encoder.List(request.columns);
  }
}

void EncodeTail(const ScanRequest& request, std::string& out) {
  Encoder encoder(out);
  encoder.Bytes(request.from).Bytes(request.to).Varint(request.max_rows).Varint(request.max_bytes);
  encoder.Varint(request.max_cells).Varint(request.detail).Bytes(request.marker);
}

void EncodeTail(const WriteRequest& request, std::string& out) {
  Encoder encoder(out);
  encoder.Bytes(request.row).Varint(request.mode);
  if (request.mode == WriteMode::kCommand) {
    EncodeCommand(request.command, encoder);
    return;
  }
  encoder.Varint(request.conditions.size());
  for (const Condition& condition : request.conditions) {
    encoder.Varint(condition.expects);
    if (condition.expects <= Expectation::kColumnOrNoRow) {
      encoder.Bytes(condition.column);
    }
    if (condition.expects == Expectation::kVersion) {
      encoder.Varint(condition.version);
    }
  }
  encoder.Varint(request.changes.size());
  for (const Change& change : request.changes) {
    encoder.Varint(change.kind);
    if (change.kind != MutationKind::kDeleteRow) {
      encoder.Bytes(change.column);
    }
    if (change.kind == MutationKind::kPut) {
      encoder.Bytes(change.value);
    }
  }
}

void EncodeRequest(const Request& request, std::string& out) {
  if (const auto* get = std::get_if<GetRequest>(&request)) {
    EncodeReadHead(KindOf(*get), get->consistency, out);
    EncodeTail(*get, out);
  } else if (const auto* scan = std::get_if<ScanRequest>(&request)) {
    EncodeReadHead(RequestKind::kScan, scan->consistency, out);
    EncodeTail(*scan, out);
  } else if (const auto* write = std::get_if<WriteRequest>(&request)) {
    EncodeWriteHead(write->range, write->id, write->after, write->doubt, out);
    EncodeTail(*write, out);
  } else if (const auto* admin = std::get_if<AdminRequest>(&request)) {
    Encoder(out).Varint(RequestKind::kAdmin).Bytes(admin->command).Bytes(admin->arguments);
  } else {
    Encoder(out).Varint(RequestKind::kRoutes);
  }
}

Status DecodeRequest(std::string_view body, Request& request) {
  if (body.empty()) {
    return Fail(Code::kInvalid, "malformed request: it is empty");
  }
  if (body.size() > kMaxRequestBytes) {
    return Fail(PastLimit("the request", body.size(), kMaxRequestBytes));
  }
  Decoder in(body);
  const auto kind = in.Fixed<RequestKind>();
  switch (kind) {
    case RequestKind::kGet:
    case RequestKind::kReadCommand:
      return DecodeAs<GetRequest>("get", in, request, kind);
    case RequestKind::kScan:
      return DecodeAs<ScanRequest>("scan", in, request);
    case RequestKind::kWrite:
      return DecodeAs<WriteRequest>("write", in, request);
    case RequestKind::kRoutes:
      return DecodeAs<RoutesRequest>("routes", in, request);
    case RequestKind::kAdmin:
      return DecodeAs<AdminRequest>("admin", in, request);
  }
  return Fail(Code::kInvalid, fmt::format("malformed request: kind {} is unknown", Raw(kind)));
}

void EncodeReply(const Reply& reply, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(reply.outcome).Varint(reply.leader).Varint(reply.sequence).Varint(reply.number);
  encoder.Bytes(reply.text).Bytes(reply.resume).Varint(reply.cells.size());
  std::string_view row;
  for (const CellView& cell : reply.cells) {
    // A cell spells out its row only when that differs from the row of the one before it.
    encoder.Bytes(cell.row == row ? std::string_view() : cell.row);
    encoder.Bytes(cell.column).Bytes(cell.value).Varint(cell.version);
    row = cell.row;
  }
}

Status DecodeReply(std::string_view body, Reply& reply) {
  Decoder in(body);
  reply.outcome = in.Choice(Outcome::kOverflow);
  reply.leader = in.Varint<NodeId>();
  reply.sequence = in.Varint();
  reply.number = in.Varint<int64_t>();
  reply.text = in.Bytes();
  reply.resume = in.Bytes();
  reply.cells.clear();
  std::string_view row;
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    if (const std::string_view spelled = in.Bytes(); !spelled.empty()) {
      row = spelled;
    }
    reply.cells.push_back({row, in.Bytes(), in.Bytes(), in.Varint()});
  }
  if (!in.ok() || !in.empty()) {
    return Fail(Code::kCorrupt, "malformed reply");
  }
  return {};
}

}  // namespace spinnaker
