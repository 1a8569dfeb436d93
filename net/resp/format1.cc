#include "net/resp/format1.h"

#include <algorithm>
#include <array>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "engine/command/types.h"

// A read fetches the cells that its command will ask for, and then evaluates the command here.
namespace spinnaker::resp::format1 {
namespace {

enum class Fetch : uint8_t {
  kColumns,        // Those that the arguments name.
  kFields,         // Those, and the string's.
  kFirstCell,      // The string's cell, or else any.
  kFirstCellName,  // The same, without its value.
};

using ReadEntry = std::pair<std::string_view, Fetch>;
constexpr auto kReads = std::to_array<ReadEntry>({
    {"get", Fetch::kFirstCell},
    {"hget", Fetch::kFields},
    {"mget", Fetch::kFields},
    {"hmget", Fetch::kFields},
    {"hexists", Fetch::kFields},
    {"hstrlen", Fetch::kFields},
    {"strlen", Fetch::kFirstCell},
    {"exists", Fetch::kFirstCellName},
    {"type", Fetch::kFirstCellName},
    {"spin.get", Fetch::kColumns},
});

class FetchedRow final : public command::ReadView {
 public:
  explicit FetchedRow(std::span<const CellView> cells) : cells_(cells) {
    if (!std::ranges::is_sorted(cells, {}, &CellView::column)) {
      sorted_.assign(cells.begin(), cells.end());
      std::ranges::sort(sorted_, {}, &CellView::column);
      cells_ = sorted_;
    }
  }

  Result<std::optional<CellView>> Get(std::string_view /*row*/, std::string_view column) override {
    const auto cell = std::ranges::lower_bound(cells_, column, {}, &CellView::column);
    return cell != cells_.end() && cell->column == column ? std::optional(*cell) : std::nullopt;
  }

  Result<std::optional<std::string>> Scan(std::string_view /*from*/, std::string_view /*to*/,
                                          const Visitor& /*visit*/) override {
    return Fail(Code::kInvalid, "a command that scans needs `spin-admin cluster upgrade`");
  }

  Result<bool> RowExists(std::string_view /*row*/) override { return !cells_.empty(); }

 private:
  std::span<const CellView> cells_;
  std::vector<CellView> sorted_;
};

struct PendingRead {
  Backend& backend;
  const command::Spec& spec;
  Fetch fetch;
  Consistency consistency;
  Dialect dialect;
  std::string row;
  std::vector<std::string> arguments;
  Session::Callback done;
};

void ScanFrom(const std::shared_ptr<PendingRead>& read, std::string_view from);

void OnFetched(const std::shared_ptr<PendingRead>& read, const Status& status, const Reply& reply) {
  if (!status) {
    read->done(status, reply);
    return;
  }
  if (reply.cells.empty() && !reply.resume.empty()) {
    // Only deleted cells so far. A replica on this very loop would answer every page in one turn.
    read->backend.loop.After(
        {}, read->backend.lifetime.Bind(
                [read, from = std::string(reply.resume)] { ScanFrom(read, from); }));
    return;
  }
  const std::vector<std::string_view> arguments(read->arguments.begin(), read->arguments.end());
  std::string text;
  const Status evaluated =
      ReplyOn(reply.cells, {read->spec, read->row, arguments, read->dialect}, text);
  read->done(evaluated, {.sequence = reply.sequence, .text = text});
}

void ScanFrom(const std::shared_ptr<PendingRead>& read, std::string_view from) {
  read->backend.session.Scan(
      {.consistency = read->consistency,
       .from = from,
       .to = PrefixEnd(read->row),
       .max_cells = 1,
       .detail = read->fetch == Fetch::kFirstCell ? ScanDetail::kCells : ScanDetail::kNames,
       .marker = command::kStringColumn},
      std::bind_front(OnFetched, read));
}

}  // namespace

Status ReplyOn(std::span<const CellView> cells, const RowCall& call, std::string& reply) {
  const RowCommand command{
      call.spec.name, {call.arguments.begin(), call.arguments.end()}, call.dialect};
  FetchedRow view(cells);
  command::Effects effects;
  SPIN_TRY(command::Evaluate(call.spec, call.row, command, /*version=*/0, view, effects));
  reply = std::move(effects.reply);
  return {};
}

bool Supports(const command::Spec& spec) {
  if (spec.access != command::Access::kRead) {
    return SupportsWrite(spec.name);
  }
  return spec.page != nullptr ||
         std::ranges::find(kReads, spec.name, &ReadEntry::first) != kReads.end();
}

void Run(Backend& backend, const RowCall& call, Session::Callback done) {
  if (call.spec.access != command::Access::kRead) {
    RunWrite(backend, call, std::move(done));
    return;
  }
  const Fetch fetch = std::ranges::find(kReads, call.spec.name, &ReadEntry::first)->second;
  const auto read =
      std::make_shared<PendingRead>(PendingRead{backend,
                                                call.spec,
                                                fetch,
                                                call.consistency,
                                                call.dialect,
                                                std::string(call.row),
                                                {call.arguments.begin(), call.arguments.end()},
                                                std::move(done)});
  if (fetch >= Fetch::kFirstCell) {
    ScanFrom(read, read->row);
    return;
  }
  GetRequest& request = backend.get;
  request.consistency = call.consistency;
  request.row = call.row;
  request.columns.assign(fetch == Fetch::kFields ? 1 : 0, command::kStringColumn);
  request.columns.insert(request.columns.end(), call.arguments.begin(), call.arguments.end());
  request.command.name = {};
  backend.session.Get(request, std::bind_front(OnFetched, read));
}

}  // namespace spinnaker::resp::format1
