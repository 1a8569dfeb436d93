#include "engine/base/format_version.h"

#include <gtest/gtest.h>

#include <random>

#include "coord/map_edits.h"
#include "coord/placement.h"
#include "coord/znodes.h"
#include "engine/base/envelope.h"

namespace spinnaker {
namespace {

constexpr Envelope kFirstMapEnvelope{"SPINCMAP", 1, "cluster map"};

RoutingTable MapAt(FormatVersion format) {
  return PlaceRanges({.members = {"n1", "n2", "n3"}, .format = format}, {0, 1}).value();
}

std::string BaseOf(const RoutingTable& map) {
  std::string bytes;
  Encoder out(bytes);
  map.EncodeBaseTo(out);
  return bytes;
}

TEST(FormatVersion, MapOfVersion1HasNothingNew) {
  const RoutingTable map = MapAt(FormatVersion::k1);
  EXPECT_EQ(EncodeClusterMap(map), kFirstMapEnvelope.Seal(BaseOf(map)));
  EXPECT_EQ(DecodeClusterMap(EncodeClusterMap(map)).value(), map);
}

TEST(FormatVersion, NewMapIsRefusedByAReaderOfVersion1) {
  const RoutingTable map = PlaceRanges({.members = {"n1"}, .replicas = 1}, {0, 1}).value();
  EXPECT_EQ(map.format, kNewestFormat);
  EXPECT_EQ(kFirstMapEnvelope.Open(EncodeClusterMap(map), "here").error().code, Code::kInvalid);
}

TEST(FormatVersion, RoutesOfALaterReleaseDecode) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 200; ++round) {
    const RoutingTable map = MapAt(static_cast<FormatVersion>(2 + random() % 1000));
    std::string extension;
    Encoder(extension).Varint(map.format).Append(std::string(map.nodes.size(), 0));
    Encoder(extension).Append(std::string(random() % 300, '\xff'));
    std::string routes = BaseOf(map);
    Encoder(routes).Bytes(extension);
    Decoder whole(routes);
    EXPECT_EQ(RoutingTable::DecodeFrom(whole), map);
    EXPECT_TRUE(whole.ok());

    routes.resize(routes.size() - 1 - random() % extension.size());
    Decoder cut(routes);
    RoutingTable::DecodeFrom(cut);
    EXPECT_FALSE(cut.ok());
  }
}

TEST(FormatVersion, RegistrationThatNamesNoVersionKnowsOnlyTheFirst) {
  constexpr Envelope kEnvelope{"SPINNODE", 1, "node registration"};
  Registration registration{.incarnation = 7, .rack = "r", .newest_format = kNewestFormat};
  const std::string sealed = registration.Encode();
  EXPECT_EQ(Registration::Decode(sealed).value(), registration);

  std::string_view body = kEnvelope.Open(sealed, "here").value();
  body.remove_suffix(1);
  registration.newest_format = FormatVersion::k1;
  EXPECT_EQ(Registration::Decode(kEnvelope.Seal(body)).value(), registration);
}

TEST(UpgradeFormat, NamesEachMemberThatIsInTheWay) {
  RoutingTable map = MapAt(FormatVersion::k1);
  std::map<NodeId, FormatVersion> running = {{NodeId{1}, kNewestFormat},
                                             {NodeId{2}, FormatVersion::k1}};
  const Error both = UpgradeFormat(map, running).error();
  EXPECT_EQ(both.code, Code::kInvalid);
  EXPECT_NE(both.message.find("Install the new release on n2, and restart it. Start n3, or"),
            std::string::npos);
  running[NodeId{2}] = kNewestFormat;
  EXPECT_EQ(UpgradeFormat(map, running).error().code, Code::kUnavailable);
  EXPECT_EQ(map, MapAt(FormatVersion::k1));

  running[NodeId{3}] = kNewestFormat;
  EXPECT_TRUE(UpgradeFormat(map, running));
  EXPECT_EQ(map.format, kNewestFormat);
}

TEST(UpgradeFormat, EndsWhenEveryMemberHasSavedTheVersion) {
  RoutingTable map = MapAt(FormatVersion::k1);
  const std::map<NodeId, FormatVersion> running = {
      {NodeId{1}, kNewestFormat}, {NodeId{2}, kNewestFormat}, {NodeId{3}, kNewestFormat}};
  ASSERT_TRUE(UpgradeFormat(map, running));
  for (const auto& [id, newest] : running) {
    ASSERT_TRUE(ConfirmUpgrade(map, id, FormatVersion::k1));
    EXPECT_EQ(DecodeClusterMap(EncodeClusterMap(map.Bare()))->format_state().usable,
              FormatVersion::k1);
    RoutingTable restored = MapAt(FormatVersion::k1);
    restored.KeepUpgradeOf(map);
    EXPECT_EQ(restored, map);
    ASSERT_TRUE(ConfirmUpgrade(map, id, newest));
  }
  EXPECT_EQ(map, MapAt(kNewestFormat));
}

TEST(UpgradeFormat, CanBeRepeatedWithNodesDown) {
  RoutingTable map = MapAt(kNewestFormat);
  EXPECT_TRUE(UpgradeFormat(map, {}));
  EXPECT_EQ(map, MapAt(kNewestFormat));
}

}  // namespace
}  // namespace spinnaker
