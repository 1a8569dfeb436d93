#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/ids.h"
#include "engine/base/operations.h"
#include "engine/base/record.h"
#include "engine/base/result.h"

// What clients and nodes say to each other. All views point into the frame that a message was
// decoded from, or into the memory of whoever built it.
namespace spinnaker {

struct Consistency {
  bool timeline = false;
  // A timeline read is refused by a replica that has applied less than this (rule 12).
  Sequence seen = 0;
  RangeId range{};  // The range that holds the key, by the client's routes.
};

// The named columns of one row, at one LSN. The reply has the cells that exist.
struct GetRequest {
  Consistency consistency;
  std::string_view row;
  std::vector<std::string_view> columns;
  // If it has a name, it takes the place of the columns, and the reply has `text`. Format 2.
  RowCommand command;
};

// One page of the cells with keys in [from, to), from the range that holds `from`, at one LSN. An
// empty `to` has no end. A page ends between rows unless it holds part of one row alone.
struct ScanRequest {
  Consistency consistency;
  std::string_view from;
  std::string_view to;
  uint32_t max_rows = 0;   // 0: no limit.
  uint32_t max_bytes = 0;  // 0: the node's default.
  uint32_t max_cells = 0;  // 0: no limit.
  ScanDetail detail = ScanDetail::kCells;
  // Unless this is empty, a row that has the column is given as that cell alone, wherever in the
  // row `from` is. It counts only with kRows, or if the scan lies within one row.
  std::string_view marker;
};

// Changes one row atomically, if every condition holds.
struct WriteRequest {
  WriteId id;
  // An unanswered earlier request of this client, to the same row, that must be applied first; or
  // 0.
  uint64_t after = 0;
  // 0 unless an earlier attempt may have been applied; then the time since the first, rounded up.
  std::chrono::milliseconds doubt{};

  std::string_view row;
  std::vector<Condition> conditions;
  std::vector<Change> changes;
  RangeId range{};  // As in Consistency.
  WriteMode mode = WriteMode::kPlain;
  RowCommand command;  // With kCommand. The reply's `text` is the command's.
};

// The reply's `text` is an encoded RoutingTable.
struct RoutesRequest {};

// An operator's command to the one node that it is sent to. `arguments` and the reply's `text` are
// JSON objects.
struct AdminRequest {
  std::string_view command;
  std::string_view arguments;
};

using Request = std::variant<GetRequest, ScanRequest, WriteRequest, RoutesRequest, AdminRequest>;

// Only kOk and kInDoubt can mean that this attempt changed something.
enum class Outcome : uint8_t {
  kOk = 0,
  kConflict = 1,    // `number` is the index of the condition that failed. Final.
  kInvalid = 2,     // `text` says why. Final.
  kNotLeader = 3,   // Try `leader`, if there is one, else another replica.
  kWrongRange = 4,  // This node does not hold the key: fetch the routes.
  kRetry = 5,       // Not now; `text` says why. A timeline read may try another replica.
  kRefused = 6,     // `text` says why. Retrying soon is of no use, as on a full disk. Final.
  kInDoubt = 7,     // The write was proposed, and then the node stopped leading. Retry.
  kForgotten = 8,   // What came of an earlier attempt can no longer be told. Final.
  kNotInteger = 9,  // A sum met a value that is no decimal integer. Final.
  kOverflow = 10,   // A sum would leave the signed 64-bit range. Final.
};

struct Reply {
  Outcome outcome = Outcome::kOk;
  NodeId leader = kNoNode;  // With kNotLeader and kInDoubt.
  Sequence sequence = 0;    // What a read saw; or a write's own, which is the version that it set.
  // For a timeline read, 1 if the leader served it though it has less than `seen`: acknowledged
  // writes were lost, as memory logs allow, and the client must start again from `sequence`.
  int64_t number = 0;
  std::string_view text;
  std::vector<CellView> cells;  // In the order asked, or in key order for a scan.
  // Where a scan goes on, which may be the start of the next range. Empty when it is complete.
  std::string_view resume;
};

// The encoders append a message's body, without framing. The decoders reuse the memory of their
// output. DecodeRequest() gives kInvalid, naming the cause, for a malformed request, a row that is
// no row key, or anything past a limit.
void EncodeRequest(const Request& request, std::string& out);
Status DecodeRequest(std::string_view body, Request& request);
void EncodeReply(const Reply& reply, std::string& out);
Status DecodeReply(std::string_view body, Reply& reply);

// A request's body is a head, which changes from one attempt to the next, and then a tail, which
// does not. So a client encodes the tail once. That of a get, a scan or a write starts with its
// key.
inline constexpr size_t kMaxRequestHeadBytes = 64;
enum class RequestKind : uint8_t {
  kGet = 0,
  kScan = 1,
  kWrite = 2,
  kRoutes = 3,
  kAdmin = 4,
  kReadCommand = 5,
};
[[nodiscard]] inline RequestKind KindOf(const GetRequest& get) {
  return get.command.name.empty() ? RequestKind::kGet : RequestKind::kReadCommand;
}
void EncodeReadHead(RequestKind kind, Consistency consistency, std::string& out);
void EncodeWriteHead(RangeId range, const WriteId& id, uint64_t after,
                     std::chrono::milliseconds doubt, std::string& out);
void EncodeTail(const GetRequest& request, std::string& out);
void EncodeTail(const ScanRequest& request, std::string& out);
void EncodeTail(const WriteRequest& request, std::string& out);

}  // namespace spinnaker
