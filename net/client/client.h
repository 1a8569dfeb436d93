#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"

// The Spinnaker client library. Keys, column names and values are any bytes.
//
//   auto client = spinnaker::Client::Open({.nodes = {"127.0.0.1:7400"}});
//   auto version = client->Put("alice", "email", "alice@example.com");
//   auto cell = client->Get("alice", "email");
//
// A call that fails has one of these codes:
//   kConflict     a condition did not hold, and nothing was changed;
//   kInvalid      the call is at fault or is not allowed, and nothing was changed;
//   kUnavailable  the cluster did not serve it in time; nothing was changed, or ever will be;
//   kUnknown      the write may have been applied, or may yet be.
namespace spinnaker {

// A cell's version grows with each write and never repeats. 0 means that the cell is absent.
using Version = uint64_t;

inline namespace client_v1 {

enum class ReadMode : uint8_t {
  kStrong,    // The latest committed state, from the leader.
  kTimeline,  // From any replica: perhaps stale, but never older than this client has seen.
};

struct Cell {
  std::string value;
  Version version = 0;

  [[nodiscard]] bool exists() const { return version != 0; }
  friend bool operator==(const Cell&, const Cell&) = default;
};

struct Row {
  std::string key;
  std::map<std::string, Cell, std::less<>> columns;  // Those that exist.

  [[nodiscard]] bool exists() const { return !columns.empty(); }
  friend bool operator==(const Row&, const Row&) = default;
};

// Changes to one row. They apply in order and atomically, if every condition holds.
//
//   client.Apply("alice", Update().IfVersion("plan", 7).Put("plan", "pro").Delete("trial"));
class Update {
 public:
  Update& Put(std::string column, std::string value);
  Update& Delete(std::string column);
  Update& DeleteRow();
  Update& IfVersion(std::string column, Version version);  // 0: if it is absent.

 private:
  friend class Client;
  enum class Verb : uint8_t { kPut, kDelete, kDeleteRow, kIfVersion };
  struct Step {
    Verb verb;
    std::string column;
    std::string value;
    Version version = 0;
  };
  std::vector<Step> steps_;
};

// The rows whose keys meet all of these, in byte order.
struct ScanOptions {
  std::string from;               // Included.
  std::optional<std::string> to;  // Not included.
  std::string prefix;
  std::optional<uint64_t> limit;  // Of rows.
  ReadMode mode = ReadMode::kStrong;
};

// Rows of one range at one moment. A row that is too big for a page comes in parts, one a page.
struct Page {
  std::vector<Row> rows;
  bool continues_row = false;  // The first row is more of the last row of the page before.
  bool last = false;           // Only the last page can be empty.
};

// How to reach a cluster that has passwords or TLS.
struct ClientSecurity {
  std::string user;
  std::string password;
  // With TLS, each node's certificate must name the host that it is reached by.
  bool tls = false;         // Use TLS, and trust the system's authorities,
  std::string tls_ca_file;  // or only those in this PEM file, which alone turns TLS on too.
};

struct ClientOptions {
  std::vector<std::string> nodes;  // "HOST:PORT" of one or more nodes. The rest are learned.
  std::string table = "default";
  // For a call, or one page of it, with all its retries. A write gets five minutes at most.
  std::chrono::nanoseconds timeout = std::chrono::seconds(10);
  // While so much is unfinished, a new call waits for room, unless it is made in a callback.
  size_t max_pending_calls = 4096;
  size_t max_pending_bytes = size_t{32} << 20;
  ClientSecurity security;
};

// A handle on one table of a cluster. It is thread-safe, and cheap to copy: copies share one
// background thread and one connection to each node. The last copy to be destroyed waits for the
// calls that are unfinished. It does not survive fork().
class Client {
 public:
  // Runs once, on the client's thread. It may make asynchronous calls, but no blocking ones, and
  // must not throw.
  template <typename T>
  using Callback = std::function<void(Result<T>)>;

  // Contacts no node: the first call does. Fails on a bad option, or a kernel without io_uring.
  static Result<Client> Open(ClientOptions options);

  [[nodiscard]] Client WithTable(std::string table) const;
  [[nodiscard]] Client WithTimeout(std::chrono::nanoseconds timeout) const;

  // What is absent is no error: see Cell::exists() and Row::exists().
  [[nodiscard]] Result<Cell> Get(std::string_view key, std::string_view column,
                                 ReadMode mode = ReadMode::kStrong) const;
  [[nodiscard]] Result<Row> GetColumns(std::string_view key, std::vector<std::string> columns,
                                       ReadMode mode = ReadMode::kStrong) const;
  // Atomic if the row fits in a page. A larger one is put together from several.
  [[nodiscard]] Result<Row> GetRow(std::string_view key, ReadMode mode = ReadMode::kStrong) const;

  // Each gives the write's version, which the cells that it put now have.
  [[nodiscard]] Result<Version> Put(std::string_view key, std::string_view column,
                                    std::string_view value) const;
  [[nodiscard]] Result<Version> Delete(std::string_view key, std::string_view column) const;
  [[nodiscard]] Result<Version> DeleteRow(std::string_view key) const;
  [[nodiscard]] Result<Version> ConditionalPut(std::string_view key, std::string_view column,
                                               std::string_view value, Version expected) const;
  [[nodiscard]] Result<Version> ConditionalDelete(std::string_view key, std::string_view column,
                                                  Version expected) const;
  [[nodiscard]] Result<Version> Apply(std::string_view key, Update update) const;

  // Adds `by` to the decimal integer in the cell, or to 0 if that is absent, and gives the sum. It
  // is atomic, and applies once however often it is retried. It fails with kInvalid if the cell
  // holds something else, or if the sum would not fit in 64 bits.
  [[nodiscard]] Result<int64_t> Increment(std::string_view key, std::string_view column,
                                          int64_t by = 1) const;

  // `visit` runs on the calling thread, and returns whether to go on. Scan() holds a whole row in
  // memory, and ScanPages() only a page. A scan is not a snapshot: each page is read anew.
  [[nodiscard]] Status Scan(const ScanOptions& options,
                            const std::function<bool(Row)>& visit) const;
  [[nodiscard]] Status ScanPages(const ScanOptions& options,
                                 const std::function<bool(Page)>& visit) const;

  // Asynchronous calls are pipelined. Writes to one row apply in the order of their calls; nothing
  // else orders calls that are unfinished together.
  void GetAsync(std::string_view key, std::string_view column, ReadMode mode,
                Callback<Cell> done) const;
  void GetColumnsAsync(std::string_view key, std::vector<std::string> columns, ReadMode mode,
                       Callback<Row> done) const;
  void GetRowAsync(std::string_view key, ReadMode mode, Callback<Row> done) const;
  void PutAsync(std::string_view key, std::string_view column, std::string_view value,
                Callback<Version> done) const;
  void DeleteAsync(std::string_view key, std::string_view column, Callback<Version> done) const;
  void DeleteRowAsync(std::string_view key, Callback<Version> done) const;
  void ConditionalPutAsync(std::string_view key, std::string_view column, std::string_view value,
                           Version expected, Callback<Version> done) const;
  void ConditionalDeleteAsync(std::string_view key, std::string_view column, Version expected,
                              Callback<Version> done) const;
  void ApplyAsync(std::string_view key, Update update, Callback<Version> done) const;
  void IncrementAsync(std::string_view key, std::string_view column, int64_t by,
                      Callback<int64_t> done) const;
  // `visit` is a callback for each page, until the last, an error, or it returns false.
  void ScanPagesAsync(const ScanOptions& options, std::function<bool(Result<Page>)> visit) const;

  // Blocks until no call of any copy is unfinished, callbacks included.
  [[nodiscard]] Status Wait() const;

 private:
  class Shared;
  Client() = default;

  std::shared_ptr<Shared> shared_;
  std::string table_;
  std::chrono::nanoseconds timeout_{};
};

}  // namespace client_v1
}  // namespace spinnaker
