#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "consensus/paxos/commit_queue.h"
#include "consensus/range/store_view.h"

namespace spinnaker {

// A range as it will be once all that its leader has proposed commits: the uncommitted writes, in
// key order, on top of the store. A leader evaluates writes against it, or two conditional puts
// against one version would both succeed (rule 9).
//
// It indexes the commit queue's rows only when it is read, and a row's columns only when that row
// is. So blind writes cost it nothing, and a wide write costs other rows little. It must not
// outlive the leader's epoch, since it would not notice a truncation.
class Overlay final : public SearchingView {
 public:
  Overlay(const CommitQueue& queue, Store& store) : queue_(queue), committed_(store) {}

  void SetVersionOffset(Version offset) { committed_.version_offset = offset; }

  Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) override;
  Result<std::optional<std::string>> Scan(std::string_view from, std::string_view to,
                                          const Visitor& visit) override;

  // Frees its memory, if all that it holds has committed.
  void Shrink();

 private:
  // An entry stays for a while after it has committed. It then counts for nothing, and its views
  // may dangle.
  struct Entry {
    Mutation mutation;
    Sequence sequence = 0;
  };
  struct Row {
    // By what follows the row in a key: the tag of its tombstone, or a column's tag and name.
    std::map<std::string, Entry, std::less<>> entries;
    std::vector<Sequence> unindexed;  // The writes that are not in `entries` yet.
  };
  using Rows = std::map<std::string, Row, std::less<>>;

  void IndexRows();
  void Sweep();
  // Indexes the row's columns.
  const Row& Indexed(Rows::value_type& row);
  [[nodiscard]] const Row* FindRow(std::string_view row);
  // The first entry with a key in [from, to). It sets `key` to that.
  const Entry* FirstEntry(std::string_view from, std::string_view to, std::string& key);
  [[nodiscard]] bool IsPending(const Entry& entry) const {
    return entry.sequence > queue_.committed().sequence;
  }
  [[nodiscard]] const Entry* FindPending(const Row* row, char tag, std::string_view column = {});
  [[nodiscard]] CellView CellOf(const Entry& entry) const;

  const CommitQueue& queue_;
  StoreView committed_;
  Rows rows_;
  Sequence indexed_ = 0;
  // In rows, writes and entries. A sweep is due when it has doubled.
  size_t size_ = 0;
  size_t size_after_sweep_ = 0;
  Write write_;
  std::string key_;
};

}  // namespace spinnaker
