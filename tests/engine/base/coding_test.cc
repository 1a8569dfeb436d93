#include "engine/base/coding.h"

#include <gtest/gtest.h>

#include "engine/base/bounds.h"
#include "engine/base/envelope.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

TEST(Coding, FieldsComeBackAsWritten) {
  std::string bytes;
  Encoder(bytes).Fixed(uint16_t{0x0102}).Varint(UINT64_MAX).Varint(int64_t{-5}).Bytes("abc");
  EXPECT_EQ(bytes.substr(0, 2), "\x02\x01");
  Decoder in(bytes);
  EXPECT_EQ(in.Fixed<uint16_t>(), 0x0102);
  EXPECT_EQ(in.Varint(), UINT64_MAX);
  EXPECT_EQ(in.Varint<int64_t>(), -5);
  EXPECT_EQ(in.Bytes(), "abc");
  EXPECT_TRUE(in.ok() && in.empty());
}

TEST(Coding, ValueThatDoesNotFitIsRejected) {
  std::string bytes;
  Encoder(bytes).Varint(uint64_t{1} << 32);
  Decoder narrow(bytes);
  EXPECT_EQ(narrow.Varint<NodeId>(), kNoNode);
  EXPECT_FALSE(narrow.ok());
  Decoder list(bytes);
  EXPECT_EQ(list.Count(), 0U);
  EXPECT_FALSE(list.ok());
}

TEST(Envelope, EveryFlippedOrMissingByteIsDamage) {
  constexpr Envelope kFormat{"SPINTEST", 1, "sample"};
  const std::string sealed = kFormat.Seal("body");
  EXPECT_EQ(kFormat.Open(sealed, "f").value(), "body");
  for (size_t i = 0; i < sealed.size(); ++i) {
    std::string flipped = sealed;
    flipped[i] ^= 1;
    EXPECT_EQ(kFormat.Open(flipped, "f").error().code, Code::kCorrupt) << i;
    EXPECT_EQ(kFormat.Open(sealed.substr(0, i), "f").error().code, Code::kCorrupt) << i;
  }
}

TEST(Envelope, NewerVersionIsRefusedByName) {
  const std::string sealed = Envelope{"SPINTEST", 2, "sample"}.Seal("");
  const Error error = Envelope{"SPINTEST", 1, "sample"}.Open(sealed, "f").error();
  EXPECT_EQ(error.code, Code::kInvalid);
  EXPECT_NE(error.message.find("sample f has format version 2"), std::string::npos);
}

TEST(Text, SizesAndTimesTakeUnits) {
  EXPECT_EQ(ParseSize("64MiB").value(), 64 * kMiB);
  EXPECT_EQ(ParseSize("1.5 k").value(), 1536U);
  EXPECT_EQ(ParseSize("10MB").value(), 10'000'000U);
  EXPECT_EQ(ParseDuration("250ms").value(), 250ms);
  EXPECT_EQ(ParseDuration("0").value(), 0s);
  EXPECT_EQ(FormatSize(64 * kMiB), "64MiB");
  EXPECT_EQ(FormatDuration(1250us), "1.25ms");
  for (const char* bad : {"", "-1s", "MiB", "12 parsecs", "inf", "99999999999999999999h"}) {
    EXPECT_FALSE(ParseSize(bad)) << bad;
    EXPECT_FALSE(ParseDuration(bad)) << bad;
  }
  EXPECT_FALSE(ParseDuration("5"));
}

TEST(Text, StoredBytesCannotDriveATerminal) {
  EXPECT_EQ(Printable("a\x1b[2J\\\n\xc2\x9b"), "a\\x1b[2J\\\\\\x0a\\xc2\\x9b");
}

}  // namespace
}  // namespace spinnaker
