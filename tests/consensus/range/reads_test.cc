#include "consensus/range/reads.h"

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "tests/consensus/range/store_fixture.h"

namespace spinnaker {
namespace {

using testing::ElementsAre;

class RangeReaderTest : public StoreFixture {
 protected:
  // Each row gets the columns "a" and "b", in one write.
  void PutRows(std::initializer_list<const char*> keys) {
    for (const char* key : keys) {
      const std::string row = RowKey("t", key);
      Propose({{MutationKind::kPut, row, "a", "1"}, {MutationKind::kPut, row, "b", "2"}});
    }
    Commit();
  }

  // Each cell as "key column=value@version".
  std::vector<std::string> Read(const auto& request) {
    const Reply& reply = *reader.Read(request).value();
    resume = reply.resume;
    std::vector<std::string> cells;
    cells.reserve(reply.cells.size());
    for (const CellView& cell : reply.cells) {
      cells.push_back(fmt::format("{} {}={}@{}", cell.row[RowKey("t", "").size() - 2], cell.column,
                                  cell.value, cell.version));
    }
    return cells;
  }

  Version version_offset = 0;
  RangeReader reader{*store, version_offset};
  const std::string x = RowKey("t", "x");
  const std::string y = RowKey("t", "y");
  std::string resume;
};

TEST_F(RangeReaderTest, GetLeavesOutAbsentColumnsAndAddsTheVersionOffset) {
  PutRows({"x"});
  version_offset = 100;
  EXPECT_THAT(Read(GetRequest{{}, x, {"b", "z", "a"}}), ElementsAre("x b=2@101", "x a=1@101"));
  EXPECT_THAT(Read(GetRequest{{}, x, {"a"}}), ElementsAre("x a=1@101"));
  const Reply& reply = *reader.Read(GetRequest{.row = x, .command = {"spin.get", {"a"}}}).value();
  EXPECT_EQ(reply.text, "*2\r\n$1\r\n1\r\n:101\r\n");
  EXPECT_EQ(reply.sequence, 101);
}

TEST_F(RangeReaderTest, PageEndsBetweenRowsWhereItCan) {
  PutRows({"x", "y"});
  EXPECT_THAT(Read(ScanRequest{.max_cells = 3}), ElementsAre("x a=1@1", "x b=2@1"));
  ASSERT_EQ(resume, y);
  EXPECT_THAT(Read(ScanRequest{.from = y, .max_cells = 3}), ElementsAre("y a=1@2", "y b=2@2"));
  EXPECT_EQ(resume, "");
}

TEST_F(RangeReaderTest, RowThatIsLargerThanAPageIsCut) {
  PutRows({"x"});
  EXPECT_THAT(Read(ScanRequest{.max_cells = 1}), ElementsAre("x a=1@1"));
  EXPECT_EQ(resume, CellKey(x, "b"));
}

TEST_F(RangeReaderTest, ScanOfRowsShowsTheMarkerOfThoseThatHaveIt) {
  PutRows({"x", "y"});
  Propose({{MutationKind::kDeleteCell, x, "b"}});
  Commit();
  EXPECT_THAT(Read(ScanRequest{.detail = ScanDetail::kRows, .marker = "b"}),
              ElementsAre("x a=@1", "y b=@2"));
}

TEST_F(RangeReaderTest, ReplyPastTheLimitIsRefused) {
  const std::string value(kMaxValueBytes, 'v');
  Propose({{MutationKind::kPut, x, "a", value}});
  Commit();
  const std::vector<std::string_view> columns(9, "a");
  for (const GetRequest& request :
       {GetRequest{{}, x, columns}, GetRequest{.row = x, .command = {"hmget", columns}}}) {
    const Result<Reply*> reply = reader.Read(request);
    ASSERT_FALSE(reply);
    EXPECT_THAT(reply.error().message, testing::HasSubstr("past the limit of 63MiB"));
  }
}

}  // namespace
}  // namespace spinnaker
