#include <gtest/gtest.h>

#include <random>

#include "tools/common/command.h"
#include "tools/common/json_writer.h"
#include "tools/common/spelling.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

using Words = std::vector<std::string>;

struct SampleProgram {
  std::string table = "default";
  Words nodes = {"localhost"};
  std::string key;
  Words rest;
  uint16_t size = 1024;
  bool json = false;
  Status outcome;
  std::string complaint;

  int Run(std::vector<const char*> words) {
    Command program("sample", "");
    program.Text("--table", table, "");
    program.List("--nodes", nodes, "");
    Command& put = program.Subcommand("put", "");
    put.Text("KEY", key, "").Required();
    put.Rest("REST", rest, "");
    put.Size("--size", size, "", 512);
    put.Switch("--json", json, "");
    put.Action([this] { return outcome; });
    words.insert(words.begin(), "sample");
    testing::internal::CaptureStderr();
    const int status = program.Main(static_cast<int>(words.size()), words.data());
    complaint = testing::internal::GetCapturedStderr();
    return status;
  }
};

TEST(CommandLine, FlagsMayStandAnywhere) {
  SampleProgram sample;
  ASSERT_EQ(sample.Run({"--nodes", "a,b", "put", "k", "--json", "c", "--table=t", "v", "--nodes=c",
                        "--size", "2KiB"}),
            0);
  EXPECT_EQ(sample.nodes, (Words{"a", "b", "c"}));
  EXPECT_EQ(sample.rest, (Words{"c", "v"}));
  EXPECT_EQ(sample.table, "t");
  EXPECT_EQ(sample.size, 2048);
  EXPECT_TRUE(sample.json);
}

TEST(CommandLine, ValuesArriveByteForByte) {
  SampleProgram sample;
  ASSERT_EQ(sample.Run({"--table", "put", "put", "put", "[a,b]", "", "++", "%%", "-5", "-", "\x01",
                        "--", "--json", "--"}),
            0);
  EXPECT_EQ(sample.table, "put");
  EXPECT_EQ(sample.key, "put");
  EXPECT_EQ(sample.rest, (Words{"[a,b]", "", "++", "%%", "-5", "-", "\x01", "--json", "--"}));
  EXPECT_FALSE(sample.json);
}

TEST(CommandLine, BadUsageNamesItsCause) {
  const std::vector<std::pair<std::vector<const char*>, std::string>> cases = {
      {{}, "a command is needed"},
      {{"pat"}, "did you mean put?"},
      {{"put"}, "KEY is required"},
      {{"put", "k", "--tabel=t"}, "did you mean --table?"},
      {{"put", "k", "--size"}, "--size needs a value"},
      {{"put", "k", "--size=1"}, "at least 512B"},
      {{"put", "k", "--size=1MiB"}, "at most 64KiB"}};
  for (const auto& [words, cause] : cases) {
    SampleProgram sample;
    EXPECT_EQ(sample.Run(words), 2);
    EXPECT_NE(sample.complaint.find(cause), std::string::npos) << sample.complaint;
  }
}

TEST(CommandLine, AnErrorsCodeIsTheExitStatus) {
  int status = 0;
  for (const Code code :
       {Code::kNotFound, Code::kInvalid, Code::kConflict, Code::kUnavailable, Code::kUnknown}) {
    SampleProgram sample{.outcome = Fail(code, "why")};
    EXPECT_EQ(sample.Run({"put", "k"}), ++status);
    EXPECT_EQ(sample.complaint, "sample: why\n");
  }
}

TEST(Spelling, OnlyWellFormedUtf8StandsForItself) {
  EXPECT_EQ(SpellBytes("Zürich € 😀"), "Zürich € 😀");
  EXPECT_EQ(SpellBytes("\xFF"), "base64:/w==");
  EXPECT_EQ(SpellBytes("base64:"), "base64:YmFzZTY0Og==");
  for (const char* malformed :
       {"\xC0\x80", "\xE0\x80\x80", "\xED\xA0\x80", "\xF4\x90\x80\x80", "\xE2\x82"}) {
    EXPECT_FALSE(IsUtf8(malformed));
  }
  for (const char* misspelled : {"base64:/w", "base64:/===", "base64:a=b=", "base64:a b="}) {
    EXPECT_FALSE(UnspellBytes(misspelled));
  }
}

TEST(Spelling, AnyBytesComeBack) {
  std::mt19937 random(1);
  for (std::string bytes; bytes.size() < 300; bytes += static_cast<char>(random())) {
    EXPECT_TRUE(IsUtf8(SpellBytes(bytes)));
    EXPECT_EQ(UnspellBytes(SpellBytes(bytes)).value(), bytes);
  }
}

TEST(JsonWriter, StoredBytesCannotDriveATerminal) {
  JsonWriter json;
  json.Object().Field("\xFF", "\x1b[2J\x7f\xC2\x9B\"\\\né").Key("list").Array();
  json.Value(Lsn{Epoch{2}, 30}).Value(nullptr).Value(true).Value(0.5).Array().End().End().End();
  EXPECT_EQ(json.Take(), R"({"base64:/w==": "\u001b[2J\u007f\u009b\"\\\né", )"
                         R"("list": [{"epoch": 2, "sequence": 30}, null, true, 0.5, []]})");
}

TEST(TextTable, ColumnsLineUp) {
  TextTable table({"NAME", ">SIZE", "NOTE"});
  table.Add({"Zürich", "7", "x"});
  table.Add({"a"});
  EXPECT_EQ(table.Render(), "NAME    SIZE  NOTE\nZürich     7  x\na\n");
}

}  // namespace
}  // namespace spinnaker
