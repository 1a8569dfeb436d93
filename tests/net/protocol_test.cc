#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "net/protocol/request_limits.h"
#include "tests/net/frame_checks.h"

namespace spinnaker {
namespace {

using namespace std::string_view_literals;
using Words = std::vector<std::string>;

std::string BodyOf(const Request& request) {
  std::string body;
  EncodeRequest(request, body);
  return body;
}

std::string RefusalOf(const Request& request) {
  Request decoded;
  const Status status = DecodeRequest(BodyOf(request), decoded);
  return status ? "accepted" : status.error().message;
}

WriteRequest WriteOf(std::string_view row, const Words& words, uint64_t number) {
  WriteRequest write{.id = {{number, ~number}, number | 1, number / 2},
                     .after = number / 3,
                     .doubt = std::chrono::milliseconds(number % 300'000),
                     .row = row,
                     .changes = {{MutationKind::kDeleteRow}}};
  for (const std::string& word : words) {
    write.conditions.push_back({word, number + word.size()});
    write.changes.push_back({MutationKind::kPut, word, words.front()});
    write.changes.push_back({MutationKind::kDeleteCell, word});
  }
  return write;
}

// Seeded, so that a failure comes back on the next run.
template <typename Property>
bool HoldsAlways(Property property) {
  rc::detail::TestParams params;
  params.seed = 2011;
  params.maxSuccess = 200;
  const auto result =
      rc::detail::checkTestable(std::move(property), rc::detail::TestMetadata(), params);
  const bool held = result.template is<rc::detail::SuccessResult>();
  if (!held) {
    rc::detail::printResultMessage(result, std::cerr);
  }
  return held;
}

TEST(ClientProtocol, VersionOneKeepsItsBytes) {
  const std::string row = RowKey("t", "k");
  std::string out;
  EncodeHello(ClientHello{}, out);
  EXPECT_EQ(out, "\xD5SPINCP\n\5\0\0\0\1\0\1\0\0"sv);
  out.clear();
  AppendFrame(out, 7, [&] { EncodeRequest(GetRequest{{true, 9, RangeId{2}}, row, {"c"}}, out); });
  EXPECT_EQ(out, "\16\0\0\0\7\0\0\0\0\0\0\0\0\2\1\11\6t\0\1k\0\1\1\1c"sv);
  EXPECT_EQ(BodyOf(WriteRequest{.id = {{1, 2}, 5, 3},
                                .after = 4,
                                .row = row,
                                .conditions = {{"c", 6}},
                                .changes = {{MutationKind::kPut, "c", "v"}},
                                .range = RangeId{7}}),
            "\2\7\1\0\0\0\0\0\0\0\2\0\0\0\0\0\0\0\5\3\4\0\6t\0\1k\0\1\0\1\0\1c\6\1\0\1c\1v"sv);
  out.clear();
  EncodeReply({.sequence = 8, .cells = {{row, "a", "x", 2}, {row, "b", "y", 3}}}, out);
  EXPECT_EQ(out, "\0\0\10\0\0\0\2\6t\0\1k\0\1\1a\1x\2\0\1b\1y\3"sv);
}

TEST(ClientProtocol, WritesSurviveTheWire) {
  EXPECT_TRUE(HoldsAlways([](const std::string& key, const Words& words, uint64_t number) {
    const std::string row = RowKey("table", key);
    const WriteRequest sent = WriteOf(row, words, number);
    const std::string body = BodyOf(sent);
    Request request;
    RC_ASSERT(DecodeRequest(body, request).has_value());
    const auto& got = std::get<WriteRequest>(request);
    RC_ASSERT((got.id == sent.id && got.after == sent.after && got.doubt == sent.doubt));
    RC_ASSERT(got.changes.size() == sent.changes.size());
    RC_ASSERT(BodyOf(request) == body);
    std::string tail;
    EncodeTail(sent, tail);
    RC_ASSERT(body.size() <= tail.size() + kMaxRequestHeadBytes);
  }));
}

TEST(ClientProtocol, RepliesSurviveTheWire) {
  EXPECT_TRUE(HoldsAlways([](const Words& words, int64_t number) {
    const Words rows = {RowKey("t", "a"), RowKey("t", "b")};
    Reply sent{.outcome = Outcome::kConflict, .number = number, .text = "why", .resume = "next"};
    for (const std::string& word : words) {
      sent.cells.push_back({rows[word.size() % 2], word, word, word.size()});
    }
    std::string body;
    EncodeReply(sent, body);
    Reply got;
    RC_ASSERT(DecodeReply(body, got).has_value());
    RC_ASSERT(got.number == number);
    const auto same = [](const CellView& a, const CellView& b) {
      return a.row == b.row && a.column == b.column && a.value == b.value && a.version == b.version;
    };
    RC_ASSERT(std::ranges::equal(got.cells, sent.cells, same));
  }));
}

TEST(ClientProtocol, CutRequestsAreRefusedAndDamagedOnesDoNoHarm) {
  EXPECT_TRUE(HoldsAlways([](const Words& words, uint64_t number, uint16_t place, char byte) {
    const std::string row = RowKey("t", "k");
    const RowCommand command{"name", {words.begin(), words.end()}, Dialect::kResp3};
    for (const Request& request :
         {Request(WriteOf(row, words, number)),
          Request(GetRequest{{}, row, {words.begin(), words.end()}}),
          Request(GetRequest{.row = row, .command = command}),
          Request(WriteRequest{
              .id = {.request = 1}, .row = row, .mode = WriteMode::kCommand, .command = command}),
          Request(ScanRequest{{true, number}, row, "z", 1, 2}),
          Request(AdminRequest{"status", "{}"})}) {
      std::string body = BodyOf(request);
      Request decoded;
      RC_ASSERT(DecodeRequest(body, decoded).has_value() && BodyOf(decoded) == body);
      RC_ASSERT_FALSE(DecodeRequest(body.substr(0, place % body.size()), decoded).has_value());
      RC_ASSERT_FALSE(DecodeRequest(body + byte, decoded).has_value());
      body[place % body.size()] = byte;
      CheckFrameParsers(body);
    }
  }));
}

TEST(ClientProtocol, WriteModesRefuseChangesThatTheyCannotReportOn) {
  const std::string row = RowKey("t", "k");
  const auto refusal = [&](WriteMode mode, std::vector<Change> changes) {
    return RefusalOf(WriteRequest{
        .id = {.request = 1}, .row = row, .changes = std::move(changes), .mode = mode});
  };
  const Change one{MutationKind::kPut, "c", "1"};
  EXPECT_EQ(refusal(WriteMode::kAdd, {one}), refusal(WriteMode::kPlain, {one}));
  EXPECT_TRUE(refusal(WriteMode::kAdd, {one, one}).ends_with("one put of a decimal integer"));
  EXPECT_TRUE(refusal(WriteMode::kAdd, {{MutationKind::kPut, "c", "x"}}).ends_with("integer"));
  EXPECT_TRUE(refusal(WriteMode::kCount, {{MutationKind::kDeleteRow}}).ends_with("delete the row"));
}

TEST(ClientProtocol, EachLimitIsExactAndNamed) {
  const auto put = [](size_t table, size_t key, size_t column, size_t value) {
    const std::string row = RowKey(std::string(table, 't'), std::string(key, '\0'));
    const std::string bytes(std::max(column, value), 'x');
    const std::string_view view = bytes;
    return RefusalOf(WriteRequest{
        .id = {.request = 1},
        .row = row,
        .changes = {{MutationKind::kPut, view.substr(0, column), view.substr(0, value)}}});
  };
  EXPECT_EQ(put(255, kMaxKeyBytes, kMaxColumnNameBytes, kMaxValueBytes), "accepted");
  EXPECT_EQ(put(256, 1, 1, 1), "the table name is 256 bytes, past the limit of 255 bytes");
  EXPECT_EQ(put(1, kMaxKeyBytes + 1, 1, 1), "the key is 65537 bytes, past the limit of 64KiB");
  EXPECT_EQ(put(1, 1, kMaxColumnNameBytes + 1, 1),
            "a column name is 65537 bytes, past the limit of 64KiB");
  EXPECT_EQ(put(1, 1, 1, kMaxValueBytes + 1), "a value is 8388609 bytes, past the limit of 8MiB");
  EXPECT_EQ(RefusalOf(GetRequest{.row = "plain"}),
            "the request's row is not an encoded table and key");
}

TEST(ClientProtocol, HelloWaitsForItsLastByteAndIgnoresLaterFields) {
  std::string bytes;
  EncodeHello(NodeHello{1, {3, 4}, ""}, bytes);
  NodeHello hello;
  for (size_t length = 0; length < bytes.size(); ++length) {
    EXPECT_EQ(DecodeHello(bytes.substr(0, length), hello), size_t{0});
  }
  bytes += '!';
  ++bytes[kClientMagic.size()];
  EXPECT_EQ(DecodeHello(bytes, hello), bytes.size());
  EXPECT_EQ(hello.cluster, (Uuid{3, 4}));
  EXPECT_FALSE(DecodeHello("HTTP/1.1 400", hello));
}

TEST(ClientProtocol, NewestSharedVersionIsChosen) {
  const VersionSpan ours{2, 4};
  const auto agreed = [&](VersionSpan theirs) {
    const uint16_t version = ours.Agree(theirs, "it", "protocol").value_or(0);
    EXPECT_EQ(theirs.Agree(ours, "it", "protocol").value_or(0), version);
    return version;
  };
  EXPECT_EQ(agreed({1, 9}), 4);
  EXPECT_EQ(agreed({4, 5}), 4);
  EXPECT_EQ(agreed({1, 3}), 3);
  EXPECT_EQ(agreed({1, 2}), 2);
  EXPECT_EQ(agreed({1, 1}), 0);
  EXPECT_EQ(agreed({5, 9}), 0);
  EXPECT_EQ(agreed({4, 3}), 0);
}

}  // namespace
}  // namespace spinnaker
