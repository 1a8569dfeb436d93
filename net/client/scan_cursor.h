#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "net/client/client.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// How far a scan has come: it makes each request, and turns each reply into a page.
class ScanCursor {
 public:
  static Result<ScanCursor> ForRows(std::string_view table, const ScanOptions& options);
  static Result<ScanCursor> ForRow(std::string_view table, std::string_view key, ReadMode mode);

  [[nodiscard]] bool done() const { return rows_left_ == 0 && !in_row(); }

  // Its views last until Advance().
  [[nodiscard]] ScanRequest NextRequest() const;
  Result<Page> Advance(const Reply& reply);

 private:
  ScanCursor() = default;

  // More cells of the last row may follow.
  [[nodiscard]] bool in_row() const { return !last_row_.empty() && from_.starts_with(last_row_); }

  bool timeline_ = false;
  std::string from_;
  std::string to_;
  uint64_t rows_left_ = 0;  // That may yet be begun.
  std::string last_row_;
};

}  // namespace spinnaker
