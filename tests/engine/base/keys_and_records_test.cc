#include <gtest/gtest.h>

#include <map>
#include <tuple>

#include "engine/base/cell.h"
#include "engine/base/record.h"

namespace spinnaker {
namespace {

using namespace std::string_literals;

TEST(CellKeys, SortByTableThenKeyThenColumn) {
  const std::vector<std::string> parts = {"",   "\0"s, "\0\0"s, "\0\1"s, "\0\xff"s,
                                          "\1", "a",   "a\0"s,  "ab",    "\xff"};
  std::map<std::tuple<std::string, std::string, std::string>, std::string> keys;
  for (const std::string& table : parts) {
    for (const std::string& key : parts) {
      const std::string row = RowKey(table, key);
      const RowName name = ParseRowKey(row).value_or(RowName{"?", "?"});
      EXPECT_EQ(std::tie(name.table, name.key), std::tie(table, key));
      for (const std::string& column : parts) {
        keys[{table, key, column}] = CellKey(row, column);
        EXPECT_EQ(RowOf(CellKey(row, column)), row);
      }
    }
  }
  std::string previous;
  for (const auto& [name, key] : keys) {
    EXPECT_LT(previous, key);
    previous = key;
  }
}

TEST(CellKeys, PrefixSpanHoldsExactlyTheKeysWithThePrefix) {
  const std::string prefix = RowKeyPrefix("t", "a\0"s);
  const KeySpan span{prefix, PrefixEnd(prefix)};
  EXPECT_TRUE(span.Contains(RowKey("t", "a\0"s)));
  EXPECT_TRUE(span.Contains(RowKey("t", "a\0\xff"s)));
  EXPECT_FALSE(span.Contains(RowKey("t", "a")));
  EXPECT_FALSE(span.Contains(RowKey("t", "a\1")));
  EXPECT_EQ(PrefixEnd("\xff\xff"), "");
}

TEST(CellKeys, MalformedRowKeyIsRejected) {
  for (const std::string& bad : {""s, "t"s, "t\0\1"s, "t\0\1k\0"s, "t\0\2k\0\1"s, "t\0\1k\0\1x"s}) {
    EXPECT_FALSE(ParseRowKey(bad));
  }
}

TEST(Records, RunSplitsIntoTheRecordsThatMadeIt) {
  const Write write{.id = {{1, 2}, 3, 2},
                    .range_time = std::chrono::milliseconds(9),
                    .number = -4,
                    .mutations = {{MutationKind::kDeleteRow, "r"},
                                  {MutationKind::kPut, "r", "c", "v"},
                                  {MutationKind::kDeleteCell, "s", "d"}}};
  const std::string first = EncodeRecord({Epoch{2}, 30}, write);
  const std::string bytes = first + EncodeRecord({Epoch{3}, 31}, RecordKind::kOpenEpoch);
  std::string_view run = bytes;
  std::vector<std::string> lsns;
  while (const auto record = TakeRecord(run)) {
    lsns.push_back(ToString(record->lsn()));
  }
  EXPECT_EQ(lsns, (std::vector<std::string>{"2.30", "3.31"}));

  const std::string_view body = RecordView(first).body();
  Write decoded;
  ASSERT_TRUE(DecodeWrite(body, decoded));
  EXPECT_EQ(decoded, write);
  for (size_t size = 0; size < body.size(); ++size) {
    EXPECT_FALSE(DecodeWrite(body.substr(0, size), decoded));
    std::string_view cut(first.data(), kRecordHeaderBytes + size);
    EXPECT_FALSE(TakeRecord(cut));
  }
}

}  // namespace
}  // namespace spinnaker
