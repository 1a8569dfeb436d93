#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "net/client/client.h"
#include "tools/cli/row_reader.h"

namespace spinnaker {

// Writes imported rows, pipelined, and counts what became of them. A row that fits in one request
// is written atomically.
class RowUploader {
 public:
  struct Tally {
    uint64_t stored = 0;
    uint64_t uncertain = 0;        // Perhaps stored, or stored in part.
    std::optional<Error> failure;  // That of the earliest row.
    uint64_t failed_line = 0;
  };

  // Without a client, rows are only checked. Unless `merge`, a row replaces the one with its key.
  RowUploader(std::optional<Client> client, std::string table, bool merge)
      : client_(std::move(client)), table_(std::move(table)), merge_(merge) {}

  // Fails if this row is past a limit, or an earlier one could not be written.
  Status Store(ImportRow& row);

  // Waits for the writes that are under way. Call it before this is destroyed.
  Tally Finish();

 private:
  struct RowProgress {
    uint64_t line = 0;
    size_t unanswered = 0;
    bool whole = false;  // All its writes have been made.
    bool touched = false;
    bool failed = false;
  };

  [[nodiscard]] Status CheckLimitsOf(const ImportRow& row) const;
  void Send(const std::string& key, Update update, bool last);
  void Settle(const RowProgress& row);

  std::optional<Client> client_;
  std::string table_;
  bool merge_;
  std::shared_ptr<RowProgress> current_;

  std::mutex mutex_;  // Of the tally and each row's progress.
  Tally tally_;
};

}  // namespace spinnaker
