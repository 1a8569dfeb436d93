#include <gtest/gtest.h>

#include <algorithm>

#include "tools/cli/row_reader.h"

namespace spinnaker {
namespace {

using namespace std::string_literals;

// The rows as "key{column=value;...}", and then "!" and the fault, if there is one.
std::string Imported(std::string_view bytes, std::optional<std::string> key = "id",
                     std::string delimiter = "", const std::string& encoding = "") {
  TextInput input(
      [&](size_t size) -> Result<std::string> {
        const std::string_view piece = bytes.substr(0, size);
        bytes.remove_prefix(piece.size());
        return std::string(piece);
      },
      TextDecoder::Create(encoding).value());
  std::string text;
  const auto store = [&](ImportRow& row) {
    text += row.key + '{';
    for (const auto& [column, value] : row.cells) {
      text.append(column).append("=").append(value).append(";");
    }
    text += '}';
    return Status();
  };
  const Status read = ReadRows(input, {ImportFormat::kAuto, std::move(key), std::move(delimiter),
                                       store, [](const std::string& /*note*/) {}});
  return read ? text : text + '!' + read.error().message;
}

std::string AsUtf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

void ExpectFault(const std::string& result, std::string_view start) {
  EXPECT_EQ(result.substr(0, start.size()), start) << result.substr(0, 300);
}

TEST(CsvImport, FilesAsPeopleSaveThemGiveTheSameRows) {
  const std::u16string wide = u"id\tname\tn\r\n007\tCafé, €\t\r\nb\t\"x\ny\"\t1.50\r\n";
  const std::vector<std::string> files = {
      "id,name,n\n007,\"Café, €\",\nb,\"x\ny\",1.50\n",
      "\xEF\xBB\xBFid,name,n\r\n007,\"Café, €\",\r\nb,\"x\ny\",1.50",
      "id,name,n\r007,\"Caf\xE9, \x80\",\rb,\"x\ny\",1.50\r",
      "id;name;n\n007;Café, €;\n\n;;\n  \nb;\"x\ny\";1.50\n\n",
      "sep=:\nid:name:n\n007:Café, €:\nb:\"x\ny\":1.50\n",
      "\"Our\" list, by id\n\nid|name|n\n007|Café, €|\nb|\"x\ny\"|1.50\n",
      "Sorted by,id\n,,\n ID ,name ,n\n007,\"Café, €\",\nb,\"x\ny\",1.50\n",
      "id, name, n\n007, \"Café, €\", \nb,\"x\ny\", 1.50\n",
      "name,id,n,\n\"Café, €\",007,,\n\"x\ny\",\"b\",1.50\n",
      AsUtf16(u"\uFEFF" + wide, false),
      AsUtf16(u"\uFEFF" + wide, true),
      AsUtf16(wide, false),
  };
  for (const std::string& file : files) {
    EXPECT_EQ(Imported(file), "007{name=Café, €;n=;}b{name=x\ny;n=1.50;}") << file;
  }
}

TEST(CsvImport, ValuesAreKeptExactly) {
  EXPECT_EQ(Imported("id,a,b\n k , 5\" disk ,\"\"\"q\"\"\r\n\"\nn,\0,base64:\n"s),
            " k {a= 5\" disk ;b=\"q\"\r\n;}n{a=\0;b=base64:;}"s);
  EXPECT_EQ(Imported("id, a\n1, x\n", "id", ","), "1{a= x;}");
  EXPECT_EQ(Imported("Größe,a\n1,x\n", " GRÖßE "), "1{a=x;}");
  EXPECT_EQ(Imported("id,a\n1,\xCD\xE8\xEC\xF3\n", "id", "", "CP1251"), "1{a=Ниму;}");
}

TEST(CsvImport, FaultsNameTheirLineAndCause) {
  const std::string start = "id,a\r\n1,\"x\r\ny\"\r\n";
  const std::string stored = "1{a=x\r\ny;}!line 4: ";
  ExpectFault(Imported(start + "2\r\n"), stored + "the row is ragged: it has 1 field");
  ExpectFault(Imported(start + "2,x,\r\n"), stored + "the row is ragged: it has 3 fields");
  ExpectFault(Imported(start + ",x\r\n"), stored + "the key is missing");
  ExpectFault(Imported(start + "id,a\r\n"), stored + "the header is repeated");
  ExpectFault(Imported(start + "2,\"x\r\n3,y\r\n"), stored + "a quote in this row is never closed");
  ExpectFault(Imported(start + "2,\"x\r\n3,\"y\"\r\n"), stored + "a quote in this row is never");
  ExpectFault(Imported(start + "2,\"" + std::string(9 * kMiB, 'x')), stored + "a field is past");
  ExpectFault(Imported("\nid,a,a\n1,2,3\n"), "!line 2: the field name 'a' is repeated");
  ExpectFault(Imported("Id,ID\n1,2\n"), "!line 1: --key 'id' could mean any of 'Id', 'ID'");
  ExpectFault(Imported("a,b\nid,2\n3,4\n"), "!line 1: the key field 'id' is missing");
  ExpectFault(Imported("id,,b\n1,2,3\n"), "!line 2: field 2 has a value, but no name");
  ExpectFault(Imported("id\n1\n"), "!line 1: the key is the only field");
  ExpectFault(Imported("id,a\n", std::nullopt), "!line 1: say which field is the key");
  ExpectFault(Imported(""), "!it is empty");
  ExpectFault(Imported("PK\x03\x04...."), "!it is not text, but a zip");
}

TEST(CsvImport, DoubtfulEncodingsAreRefused) {
  ExpectFault(Imported("id,a\n1,é\n2,\xE9\n"), "1{a=é;}!line 3: \"\\x");
  ExpectFault(Imported("id,a\n1,\xCD\xE8\xEC\xF3\n"), "!line 2: \"\\x");
  ExpectFault(Imported(AsUtf16(u"\uFEFFid,a\n1,x", false) + "y"), "!line 2: the text ends in");
}

TEST(CsvImport, PiecesMayEndAnywhere) {
  for (size_t shift = 0; shift < 8; ++shift) {
    const std::string filler(128 * kKiB - 14 + shift, 'x');
    const std::string expected = "1{a=" + filler + "€€;}2{a=é;}";
    EXPECT_TRUE(Imported("id,a\r\n1," + filler + "€€\r\n2,é") == expected);
    EXPECT_TRUE(Imported("id,a\r\n1," + filler + "\x80\x80\r\n2,\xE9") == expected);
  }
}

TEST(JsonImport, ValuesKeepTheirSpelling) {
  EXPECT_EQ(
      Imported(R"({"n":1.50,"ID":7,"big":12345678901234567890123,"z":-0,"e":1E3,"t":true})"
               "\r\n\n"
               R"({"id":"\u00e9","o":{"a": [1.0, "x\n", {}], "b":null},"s":"base64:","u":""})"),
      "7{n=1.50;big=12345678901234567890123;z=-0;e=1E3;t=true;}"
      R"(é{o={"a":[1.0,"x\n",{}],"b":null};s=base64:;u=;})");
  EXPECT_EQ(Imported("[\n {\"id\": 1,\n \"a\": 2},\n {\"id\": 3, \"a\": 4}\n]"), "1{a=2;}3{a=4;}");
}

TEST(JsonImport, ExportNeedsNoKey) {
  const std::string line =
      R"({"key":"base64:/w==","columns":{"":{"value":"base64:AP8=","version":3}}})";
  EXPECT_EQ(Imported(line, std::nullopt), "\xFF{=\0\xFF;}"s);
  EXPECT_EQ(Imported(line, "key"), "\xFF{=\0\xFF;}"s);
  EXPECT_EQ(Imported("", std::nullopt), "");
  ExpectFault(Imported(R"({"id":1,"a":2})", std::nullopt), "!line 1: this is not a row as export");
}

TEST(JsonImport, FaultsNameTheirLineAndCause) {
  const std::string start = "{\"id\":1,\"a\":2}\n";
  const std::string stored = "1{a=2;}!line 2: ";
  ExpectFault(Imported(start + R"({"id":2,"a":)"), stored + "this is not valid JSON");
  ExpectFault(Imported(start + R"({"a":2})"), stored + "the key field 'id' is missing");
  ExpectFault(Imported(start + R"({"id":null,"a":2})"), stored + "the key is missing");
  ExpectFault(Imported(start + R"({"id":[1],"a":2})"), stored + "the key is missing");
  ExpectFault(Imported(start + R"({"id":2,"a":1,"a":2})"), stored + "the field name 'a' is rep");
  ExpectFault(Imported(start + "7"), stored + "a row must be a JSON object");
  ExpectFault(Imported("[" + start), stored + "the array is never closed");
}

TEST(TextDecoding, WholeFilesGetOneKindOfLineEnd) {
  EXPECT_EQ(DecodeText("a\r\nb\rc\n\r\n\xE9"), "a\nb\nc\n\né");
  EXPECT_EQ(DecodeText(AsUtf16(u"\uFEFFa\r\n", true)), "a\n");
  EXPECT_EQ(DecodeText(""), "");
}

}  // namespace
}  // namespace spinnaker
