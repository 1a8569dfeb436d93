#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "engine/base/decimal.h"
#include "engine/command/reply_writer.h"
#include "net/resp/commands.h"
#include "tests/net/resp_parsing.h"

namespace spinnaker::resp {
namespace {

Parsed ParseWhole(std::string_view bytes) { return ParseInPieces(bytes, bytes.size()); }

std::string AsArray(const std::vector<std::string>& arguments) {
  std::string bytes;
  command::ReplyWriter out(bytes, Dialect::kResp2);
  out.Array(arguments.size());
  for (const std::string& argument : arguments) {
    out.Bulk(argument);
  }
  return bytes;
}

TEST(RespParser, AnyCommandsSurviveAnyCutting) {
  EXPECT_TRUE(rc::check([](Parsed commands, uint8_t piece) {
    std::string bytes;
    for (const auto& command : commands) {
      bytes += AsArray(command);
    }
    std::erase(commands, std::vector<std::string>());
    RC_ASSERT(ParseInPieces(bytes, piece + 1U) == commands);
  }));
}

TEST(RespParser, NoiseIsReadTheSameHoweverItIsCut) {
  EXPECT_TRUE(rc::check([](const std::vector<uint8_t>& picks) {
    const std::vector<std::string> tokens{"*1\r\n", "*2\r\n", "$1\r\n", "$0\r\n", "\r\n",
                                          "\n",     "a",      " ",      "\"",     "'",
                                          "\\",     "*",      "-",      "7"};
    std::string bytes;
    for (const uint8_t pick : picks) {
      bytes += tokens[pick % tokens.size()];
    }
    RC_ASSERT(ParseInPieces(bytes, 1) == ParseWhole(bytes));
  }));
}

TEST(RespParser, InlineCommandsTakeQuotesAndEscapes) {
  EXPECT_EQ(ParseWhole("\r\n set  k\t\"a \\x41\\n\\\"\\xZ\" 'b\\'\\n' \"\"\nPING\r\n*-1\r\n"),
            (Parsed{{"set", "k", "a A\n\"xZ", "b'\\n", ""}, {"PING"}}));
}

TEST(RespParser, GarbageIsNamedAndEndsTheInput) {
  for (const auto& [bytes, problem] : std::vector<std::pair<std::string, std::string>>{
           {"*x\r\n", "invalid multibulk length"},
           {"*01\r\n", "invalid multibulk length"},
           {"*1\n", "invalid multibulk length"},
           {"*" + std::string(30, '1'), "invalid multibulk length"},
           {"*1\r\n:1\r\n", "expected '$', got ':'"},
           {"*1\r\n$-1\r\n", "invalid bulk length"},
           {"*1\r\n$1\r\nab\r\n", "a bulk string is longer than its declared length"},
           {"get \"k\n", "unbalanced quotes in request"},
           {"get 'k'x\n", "unbalanced quotes in request"},
           {std::string(kMaxInlineBytes, 'a'), "too big inline request"},
       }) {
    EXPECT_EQ(ParseWhole(bytes + "PING\r\n"), (Parsed{{"!", "Protocol error: " + problem}}));
  }
}

TEST(RespParser, LengthPastALimitIsRefusedByItsHeader) {
  EXPECT_EQ(ParseWhole("*2\r\n$8388609\r\n"),
            (Parsed{{"!", "an argument is 8388609 bytes, past the limit of 8MiB"}}));
  EXPECT_EQ(ParseWhole("*1048577\r\n"),
            (Parsed{{"!", "the command has 1048577 arguments, past the limit of 1048576"}}));
  EXPECT_NE(ParseWhole("*1\r\n$9000000000\r\n").at(0).at(1).find("8MiB"), std::string::npos);
}

TEST(RespParser, OversizedCommandIsSkippedAndTheNextIsRead) {
  const std::string value(kMaxValueBytes, 'v');
  const Parsed parsed = ParseInPieces(AsArray({"hset", value, value, "x", ""}) + "PING\n", 4099);
  ASSERT_EQ(parsed.size(), 2);
  EXPECT_TRUE(parsed[0].at(1).ends_with("past the limit of 16MiB"));
  EXPECT_EQ(parsed[1].at(0), "PING");
}

TEST(RespParser, WhatWasReadIsNotReadAgain) {
  Parser parser;
  EXPECT_EQ(parser.Next("*2\r\n$1\r\na\r\n$3\r\nb").bytes, 20);
  EXPECT_EQ(parser.Next("*..............bcd\r\n").found, Parser::Found::kCommand);
  parser.Pop();
  EXPECT_EQ(parser.Next("abc").found, Parser::Found::kTooLittle);
  EXPECT_EQ(parser.Next("a\ncd\n").bytes, 5);
}

TEST(RespCommands, AreFoundInAnyCaseAndOnlyByTheirWholeName) {
  for (const CommandSpec& command : AllCommands()) {
    EXPECT_EQ(FindCommand(command.name), &command);
    EXPECT_EQ(FindCommand(std::string(command.name) + '\0'), nullptr);
  }
  EXPECT_EQ(FindCommand("Spin.CPut")->name, "spin.cput");
  EXPECT_EQ(FindCommand("spin.cpux"), nullptr);
  EXPECT_EQ(FindCommand("zzz"), nullptr);
}

TEST(RespDecimal, HasOneSpellingOfEachNumber) {
  EXPECT_EQ(ParseDecimal("0"), 0);
  EXPECT_EQ(ParseDecimal("-9223372036854775808"), INT64_MIN);
  for (const char* text : {"", "-", "+1", "01", "-0", " 1", "1 ", "1.0", "9223372036854775808"}) {
    EXPECT_EQ(ParseDecimal(text), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace spinnaker::resp
