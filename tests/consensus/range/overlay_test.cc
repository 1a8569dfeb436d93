#include "consensus/range/overlay.h"

#include <fmt/core.h>

#include <map>

#include "tests/consensus/range/store_fixture.h"

namespace spinnaker {
namespace {

class OverlayTest : public StoreFixture {
 protected:
  using Cells = std::map<std::string, std::pair<std::string, Version>>;  // By cell key.

  Sequence Change(const std::vector<Mutation>& mutations) {
    overlay.OnWrite(mutations);
    return Propose(mutations);
  }

  // In pages of `page` cells.
  Cells ScanAll(const std::string& from, const std::string& to, size_t page) {
    Cells cells;
    for (std::optional<std::string> resume = from; resume;) {
      const std::string place = *resume;
      size_t seen = 0;
      const auto visit = [&](const CellView& cell) {
        if (++seen > page) {
          return false;
        }
        const std::string key = CellKey(cell.row, cell.column);
        EXPECT_TRUE(cells.empty() || cells.rbegin()->first < key);
        cells[key] = {std::string(cell.value), cell.version};
        return true;
      };
      resume = overlay.Scan(place, to, visit).value();
    }
    return cells;
  }

  Overlay overlay{queue, *store};
};

TEST_F(OverlayTest, WhatItShowsDoesNotDependOnWhatHasCommitted) {
  sim::Random& random = world.random();
  const auto any_row = [&] { return RowKey("t", std::to_string(random.Below(4))); };
  const auto any_column = [&] { return std::string(random.Below(4), 'c'); };
  Cells model;
  for (int step = 0; step < 3000; ++step) {
    const std::string row = any_row();
    const std::string column = any_column();
    const std::string value = std::to_string(step);
    const uint64_t dice = random.Below(8);
    std::vector<Mutation> mutations;
    if (dice <= 1) {
      mutations.push_back({MutationKind::kDeleteRow, row});
      model.erase(model.lower_bound(row), model.lower_bound(PrefixEnd(row)));
    } else if (dice <= 3) {
      mutations.push_back({MutationKind::kDeleteCell, row, column});
      model.erase(CellKey(row, column));
    }
    if (dice == 1 || dice > 3) {
      mutations.push_back({MutationKind::kPut, row, column, value});
      model[CellKey(row, column)] = {value, queue.last().sequence + 1};
    }
    Change(mutations);
    Commit(random.Chance(0.2) ? random.Below(12) : 0);
    if (random.Chance(0.1)) {
      overlay.Shrink();
    }

    const std::string asked = any_row();
    const std::string from = CellKey(asked, column);
    const std::optional<CellView> cell = overlay.Get(asked, column).value();
    ASSERT_EQ(cell ? cell->version : 0, model.contains(from) ? model[from].second : 0);
    ASSERT_EQ(overlay.RowExists(asked).value(),
              model.lower_bound(asked) != model.lower_bound(PrefixEnd(asked)));
    const std::string to =
        random.Chance(0.5) ? "" : std::max(from, CellKey(any_row(), any_column()));
    ASSERT_EQ(ScanAll(from, to, 1 + random.Below(5)),
              Cells(model.lower_bound(from), to.empty() ? model.end() : model.lower_bound(to)));
  }
}

TEST_F(OverlayTest, SearchPastDeletedCellsTakesTurnsAndSeesAPutBehindIt) {
  const std::string row = RowKey("t", "k");
  std::vector<std::string> columns(10'000);
  std::vector<Mutation> wide;
  for (std::string& column : columns) {
    column = fmt::format("c{:05}", wide.size());
    wide.push_back({MutationKind::kPut, row, column});
  }
  Change(wide);
  Change({{MutationKind::kDeleteRow, row}});
  Commit();

  ASSERT_EQ(overlay.RowExists(row).error().code, Code::kCold);
  Change({{MutationKind::kPut, row, "a"}});
  Commit();
  EXPECT_TRUE(overlay.RowExists(row).value());

  Change({{MutationKind::kDeleteCell, row, "a"}});
  int turns = 1;
  Result<bool> exists;
  while (!(exists = overlay.RowExists(row)) && turns < 10) {
    ++turns;
  }
  EXPECT_GT(turns, 1);
  EXPECT_FALSE(exists.value());
}

}  // namespace
}  // namespace spinnaker
