#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "engine/base/cell.h"
#include "engine/base/operations.h"
#include "engine/command/cursors.h"

namespace spinnaker::command {

// What a paged read starts from. Only `cursors` outlives the start.
struct PagedCall {
  std::string_view table;
  std::span<const std::string_view> arguments;  // Those after the command's name.
  Dialect dialect = Dialect::kResp2;
  Cursors& cursors;
};

// A read that has no bound on its size, or that crosses ranges. It names the pages that it wants,
// one after another, and builds its reply from them. Each page is read at one moment.
class PagedRead {
 public:
  // As in a scan request. The views last until the next Take().
  struct Page {
    std::string_view from;
    std::string_view to;
    uint32_t max_bytes = 0;
    uint32_t max_cells = 0;
    ScanDetail detail = ScanDetail::kCells;
    std::string_view marker;
  };

  virtual ~PagedRead() = default;

  [[nodiscard]] virtual Page NextPage() const = 0;

  // Adds the page to `reply`, and gives whether that is whole now. An empty `resume` says that no
  // cells follow.
  virtual bool Take(std::span<const CellView> cells, std::string_view resume,
                    std::string& reply) = 0;

  // Returns to the first page, for a reply that has been dropped.
  virtual void Rewind() = 0;
};

}  // namespace spinnaker::command
