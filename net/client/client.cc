#include "net/client/client.h"

#include <fmt/core.h>

#include <future>
#include <utility>

#include "engine/base/host_port.h"
#include "engine/base/text.h"
#include "net/client/scan_cursor.h"
#include "net/client/session_thread.h"

namespace spinnaker {

class Client::Shared : public SessionThread {};

namespace {

using Ticket = SessionThread::Ticket;
using PageVisitor = std::function<bool(Result<Page>)>;

Status CheckNotInCallback(const SessionThread& thread) {
  if (thread.inside()) {
    return Fail(Code::kInvalid,
                "a blocking call in a callback would never end; use the asynchronous form");
  }
  return {};
}

// Makes the asynchronous call that `start` makes, and waits for it.
template <typename T, typename Start>
Result<T> AwaitCall(const SessionThread& thread, Start start) {
  SPIN_TRY(CheckNotInCallback(thread));
  const auto promise = std::make_shared<std::promise<Result<T>>>();
  std::future<Result<T>> future = promise->get_future();
  start([promise](Result<T> result) { promise->set_value(std::move(result)); });
  return future.get();
}

// A scan in progress on the session's thread.
struct Paging {
  std::shared_ptr<ScanCursor> cursor;
  Duration timeout;
  Ticket ticket;  // Before `visit`, so that it outlives it.
  PageVisitor visit;
};

void ReadNextPage(Session& session, const std::shared_ptr<Paging>& paging) {
  session.SetTimeout(paging->timeout);
  session.Scan(
      paging->cursor->NextRequest(), [&session, paging](const Status& status, const Reply& reply) {
        Result<Page> page = status.and_then([&] { return paging->cursor->Advance(reply); });
        const bool more = page && !page->last;
        if (((more && page->rows.empty()) || paging->visit(std::move(page))) && more) {
          ReadNextPage(session, paging);
        }
      });
}

Result<std::shared_ptr<ScanCursor>> ShareCursor(Result<ScanCursor> cursor) {
  SPIN_TRY(cursor);
  return std::make_shared<ScanCursor>(*std::move(cursor));
}

void ReadPages(SessionThread& thread, Duration timeout, Result<std::shared_ptr<ScanCursor>> cursor,
               PageVisitor visit) {
  thread.Run(0, [timeout, cursor = std::move(cursor), visit = std::move(visit)](
                    Session& session, const Ticket& ticket) mutable {
    if (!cursor) {
      visit(Fail(cursor.error()));
    } else if ((*cursor)->done()) {
      visit(Page{.last = true});
    } else {
      ReadNextPage(session,
                   std::make_shared<Paging>(Paging{*cursor, timeout, ticket, std::move(visit)}));
    }
  });
}

// What the callback of one request keeps.
template <typename T>
struct PendingAnswer {
  Ticket ticket;  // First, so that it outlives `done`.
  std::string row;
  Client::Callback<T> done;
};

Error ConflictOn(std::string_view row, const Condition& condition) {
  return {
      Code::kConflict,
      fmt::format("version conflict: column '{}' of {} {}; read it again",
                  Printable(condition.column), DescribeRow(row),
                  condition.version == 0 ? "exists, but was expected to be absent"
                                         : fmt::format("is not at version {}", condition.version))};
}

Error NoSumIn(std::string_view row, std::string_view column, Outcome outcome) {
  return {Code::kInvalid,
          fmt::format("column '{}' of {} {}, so nothing was changed", Printable(column),
                      DescribeRow(row),
                      outcome == Outcome::kOverflow ? "would overflow a signed 64-bit integer"
                                                    : "does not hold a 64-bit decimal integer")};
}

Update Putting(std::string_view column, std::string_view value) {
  Update update;
  update.Put(std::string(column), std::string(value));
  return update;
}

}  // namespace

Update& Update::Put(std::string column, std::string value) {
  steps_.push_back({Verb::kPut, std::move(column), std::move(value)});
  return *this;
}

Update& Update::Delete(std::string column) {
  steps_.push_back({Verb::kDelete, std::move(column)});
  return *this;
}

Update& Update::DeleteRow() {
  steps_.push_back({Verb::kDeleteRow});
  return *this;
}

Update& Update::IfVersion(std::string column, Version version) {
  steps_.push_back({Verb::kIfVersion, std::move(column), {}, version});
  return *this;
}

Result<Client> Client::Open(ClientOptions options) {
  if (options.nodes.empty()) {
    return Fail(Code::kInvalid, "no node was named; give the HOST:PORT of at least one");
  }
  for (const std::string& address : options.nodes) {
    SPIN_TRY(HostPort::Parse(address));
  }
  if (options.timeout <= Duration{} || options.max_pending_calls == 0 ||
      options.max_pending_bytes == 0) {
    return Fail(Code::kInvalid, "the timeout and the limits on pending calls must be above zero");
  }
  Client client;
  client.shared_ = std::make_shared<Shared>();
  client.table_ = std::move(options.table);
  client.timeout_ = options.timeout;
  SPIN_TRY(client.shared_->Start({.nodes = std::move(options.nodes)}, options.security,
                                 {options.max_pending_calls, options.max_pending_bytes}));
  return client;
}

Client Client::WithTable(std::string table) const {
  Client copy = *this;
  copy.table_ = std::move(table);
  return copy;
}

Client Client::WithTimeout(std::chrono::nanoseconds timeout) const {
  Client copy = *this;
  copy.timeout_ = timeout;
  return copy;
}

void Client::GetColumnsAsync(std::string_view key, std::vector<std::string> columns, ReadMode mode,
                             Callback<Row> done) const {
  struct Read : PendingAnswer<Row> {
    std::string key;
    std::vector<std::string> columns;
  };
  size_t bytes = key.size();
  for (const std::string& column : columns) {
    bytes += column.size();
  }
  auto read = std::make_shared<Read>();
  read->row = RowKey(table_, key);
  read->done = std::move(done);
  read->key = key;
  read->columns = std::move(columns);
  shared_->Run(bytes, [read = std::move(read), mode, timeout = timeout_](Session& session,
                                                                         const Ticket& ticket) {
    read->ticket = ticket;
    session.SetTimeout(timeout);
    session.Get({{.timeline = mode == ReadMode::kTimeline},
                 read->row,
                 {read->columns.begin(), read->columns.end()}},
                [read](const Status& status, const Reply& reply) {
                  Row row{.key = std::move(read->key)};
                  for (const CellView& cell : reply.cells) {
                    row.columns.emplace(cell.column, Cell{std::string(cell.value), cell.version});
                  }
                  read->done(status.map([&] { return std::move(row); }));
                });
  });
}

void Client::GetAsync(std::string_view key, std::string_view column, ReadMode mode,
                      Callback<Cell> done) const {
  GetColumnsAsync(key, {std::string(column)}, mode, [done = std::move(done)](Result<Row> row) {
    done(row.map([](Row& found) {
      return found.exists() ? std::move(found.columns.begin()->second) : Cell{};
    }));
  });
}

void Client::GetRowAsync(std::string_view key, ReadMode mode, Callback<Row> done) const {
  ReadPages(
      *shared_, timeout_, ShareCursor(ScanCursor::ForRow(table_, key, mode)),
      [row = Row{.key = std::string(key)}, done = std::move(done)](Result<Page> page) mutable {
        if (page && !page->rows.empty()) {
          row.columns.merge(page->rows.front().columns);
        }
        if (!page || page->last) {
          done(page.map([&](const Page& /*merged*/) { return std::move(row); }));
        }
        return true;
      });
}

void Client::ApplyAsync(std::string_view key, Update update, Callback<Version> done) const {
  struct Applying : PendingAnswer<Version> {
    Update update;
    WriteRequest request;
  };
  auto write = std::make_shared<Applying>();
  write->row = RowKey(table_, key);
  write->done = std::move(done);
  write->update = std::move(update);
  WriteRequest& request = write->request;
  request.row = write->row;
  size_t bytes = key.size();
  for (const auto& [verb, column, value, version] : write->update.steps_) {
    bytes += sizeof(Update::Step) + column.size() + value.size();
    if (verb == Update::Verb::kIfVersion) {
      request.conditions.push_back({column, version});
    } else if (verb == Update::Verb::kDeleteRow) {
      request.changes.push_back({MutationKind::kDeleteRow});
    } else {
      request.changes.push_back(
          {verb == Update::Verb::kPut ? MutationKind::kPut : MutationKind::kDeleteCell, column,
           value});
    }
  }
  shared_->Run(bytes, [write = std::move(write), timeout = timeout_](Session& session,
                                                                     const Ticket& ticket) {
    write->ticket = ticket;
    session.SetTimeout(timeout);
    session.Write(write->request, [write](const Status& status, const Reply& reply) {
      const std::vector<Condition>& conditions = write->request.conditions;
      const auto failed = static_cast<size_t>(reply.number);
      if (reply.outcome == Outcome::kConflict && failed < conditions.size()) {
        write->done(Fail(ConflictOn(write->row, conditions[failed])));
      } else {
        write->done(status.map([&] { return reply.sequence; }));
      }
    });
  });
}

void Client::PutAsync(std::string_view key, std::string_view column, std::string_view value,
                      Callback<Version> done) const {
  ApplyAsync(key, Putting(column, value), std::move(done));
}

void Client::DeleteAsync(std::string_view key, std::string_view column,
                         Callback<Version> done) const {
  ApplyAsync(key, Update().Delete(std::string(column)), std::move(done));
}

void Client::DeleteRowAsync(std::string_view key, Callback<Version> done) const {
  ApplyAsync(key, Update().DeleteRow(), std::move(done));
}

void Client::ConditionalPutAsync(std::string_view key, std::string_view column,
                                 std::string_view value, Version expected,
                                 Callback<Version> done) const {
  ApplyAsync(key, std::move(Putting(column, value).IfVersion(std::string(column), expected)),
             std::move(done));
}

void Client::ConditionalDeleteAsync(std::string_view key, std::string_view column, Version expected,
                                    Callback<Version> done) const {
  ApplyAsync(key, Update().IfVersion(std::string(column), expected).Delete(std::string(column)),
             std::move(done));
}

void Client::IncrementAsync(std::string_view key, std::string_view column, int64_t by,
                            Callback<int64_t> done) const {
  struct Adding : PendingAnswer<int64_t> {
    std::string column;
  };
  auto add = std::make_shared<Adding>();
  add->row = RowKey(table_, key);
  add->done = std::move(done);
  add->column = column;
  shared_->Run(key.size() + column.size(), [add = std::move(add), by, timeout = timeout_](
                                               Session& session, const Ticket& ticket) {
    add->ticket = ticket;
    session.SetTimeout(timeout);
    const std::string amount = std::to_string(by);
    session.Write({.row = add->row,
                   .changes = {{MutationKind::kPut, add->column, amount}},
                   .mode = WriteMode::kAdd},
                  [add](const Status& status, const Reply& reply) {
                    if (!status && status.error().code == Code::kConflict) {
                      add->done(Fail(NoSumIn(add->row, add->column, reply.outcome)));
                    } else {
                      add->done(status.map([&] { return reply.number; }));
                    }
                  });
  });
}

void Client::ScanPagesAsync(const ScanOptions& options, PageVisitor visit) const {
  ReadPages(*shared_, timeout_, ShareCursor(ScanCursor::ForRows(table_, options)),
            std::move(visit));
}

Result<Cell> Client::Get(std::string_view key, std::string_view column, ReadMode mode) const {
  return AwaitCall<Cell>(*shared_, [&](const auto& done) { GetAsync(key, column, mode, done); });
}

Result<Row> Client::GetColumns(std::string_view key, std::vector<std::string> columns,
                               ReadMode mode) const {
  return AwaitCall<Row>(
      *shared_, [&](const auto& done) { GetColumnsAsync(key, std::move(columns), mode, done); });
}

Result<Row> Client::GetRow(std::string_view key, ReadMode mode) const {
  return AwaitCall<Row>(*shared_, [&](const auto& done) { GetRowAsync(key, mode, done); });
}

Result<Version> Client::Put(std::string_view key, std::string_view column,
                            std::string_view value) const {
  return AwaitCall<Version>(*shared_,
                            [&](const auto& done) { PutAsync(key, column, value, done); });
}

Result<Version> Client::Delete(std::string_view key, std::string_view column) const {
  return AwaitCall<Version>(*shared_, [&](const auto& done) { DeleteAsync(key, column, done); });
}

Result<Version> Client::DeleteRow(std::string_view key) const {
  return AwaitCall<Version>(*shared_, [&](const auto& done) { DeleteRowAsync(key, done); });
}

Result<Version> Client::ConditionalPut(std::string_view key, std::string_view column,
                                       std::string_view value, Version expected) const {
  return AwaitCall<Version>(
      *shared_, [&](const auto& done) { ConditionalPutAsync(key, column, value, expected, done); });
}

Result<Version> Client::ConditionalDelete(std::string_view key, std::string_view column,
                                          Version expected) const {
  return AwaitCall<Version>(
      *shared_, [&](const auto& done) { ConditionalDeleteAsync(key, column, expected, done); });
}

Result<Version> Client::Apply(std::string_view key, Update update) const {
  return AwaitCall<Version>(*shared_,
                            [&](const auto& done) { ApplyAsync(key, std::move(update), done); });
}

Result<int64_t> Client::Increment(std::string_view key, std::string_view column, int64_t by) const {
  return AwaitCall<int64_t>(*shared_,
                            [&](const auto& done) { IncrementAsync(key, column, by, done); });
}

Status Client::ScanPages(const ScanOptions& options, const std::function<bool(Page)>& visit) const {
  SPIN_ASSIGN(const auto cursor, ShareCursor(ScanCursor::ForRows(table_, options)));
  const auto read_one_page = [&](const Callback<Page>& done) {
    ReadPages(*shared_, timeout_, cursor, [done](Result<Page> page) {
      done(std::move(page));
      return false;
    });
  };
  for (bool more = true; more;) {
    SPIN_ASSIGN(Page page, AwaitCall<Page>(*shared_, read_one_page));
    more = !page.last;
    more &= visit(std::move(page));
  }
  return {};
}

Status Client::Scan(const ScanOptions& options, const std::function<bool(Row)>& visit) const {
  Row held;  // A page's last row may go on in the next.
  return ScanPages(options, [&](Page page) {
    for (Row& row : page.rows) {
      if (std::exchange(page.continues_row, false)) {
        held.columns.merge(row.columns);
      } else if (Row whole = std::exchange(held, std::move(row));
                 whole.exists() && !visit(std::move(whole))) {
        return false;
      }
    }
    return !page.last || !held.exists() || visit(std::move(held));
  });
}

Status Client::Wait() const {
  SPIN_TRY(CheckNotInCallback(*shared_));
  shared_->WaitUntilIdle();
  return {};
}

}  // namespace spinnaker
