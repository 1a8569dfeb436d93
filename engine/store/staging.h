#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "engine/store/contents.h"
#include "engine/store/directory.h"
#include "engine/store/ship_protocol.h"

namespace spinnaker {

// The tables that shipments have brought and that are not installed yet. They lie beside the
// store's own as ID.part, and as ID.whole once they are verified and durable. Its methods block,
// and one may run at a time.
class Staging {
 public:
  explicit Staging(std::shared_ptr<Directory> directory) : directory_(std::move(directory)) {}

  // Deletes what `offer` has no use for, and gives what it still needs. It takes what it can from
  // `own`, or a large range that the log overtakes during each shipment would never catch up.
  Result<std::vector<ShipMessage::Position>> Prepare(const Offer& offer, const Contents& own);

  Status Append(const TableInfo& table, uint64_t offset, std::string_view bytes);

  // Gives the offer's tables their place in the store's directory, run by run.
  Result<std::vector<RunPtr>> Adopt(const Offer& offer);

  Status Clear() { return KeepOnly({}); }

 private:
  [[nodiscard]] std::string PathOf(Uuid id, std::string_view suffix) const;
  Status KeepOnly(const std::set<std::string>& paths);
  Status Write(const TableInfo& table, uint64_t offset, std::string_view bytes);
  [[nodiscard]] Status Verify(const TableInfo& table, const std::string& path) const;
  Result<TableSlice> AdoptTable(Manifest::Listing listing);

  std::shared_ptr<Directory> directory_;
  std::set<std::string> verified_;  // Paths.
  std::set<std::string> linked_;    // Those that are the store's own files.
  std::unique_ptr<WritableFile> part_;
  Uuid part_id_;
  uint64_t part_bytes_ = 0;
};

}  // namespace spinnaker
