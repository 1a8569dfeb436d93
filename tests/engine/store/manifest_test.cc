#include "engine/store/manifest.h"

#include <gtest/gtest.h>

#include "tests/engine/store/manifest_checks.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

Manifest RandomManifest(sim::Random& random) {
  Manifest manifest{{Epoch{random.Next()}, 1000 + random.Below(1000)}, random.Below(1000)};
  manifest.state = Noise(random, random.Below(20));
  uint64_t files = 0;
  for (uint64_t runs = random.Between(1, 3); runs > 0; --runs) {
    auto& run = manifest.runs.emplace_back();
    for (uint64_t tables = random.Between(1, 3), key = 0; tables > 0; --tables, key += 3) {
      TableInfo info{{random.Next(), random.Next()}, Row(key), Row(key + 2)};
      info.totals = {{Epoch{1}, random.Below(500)}, {Epoch{2}, random.Between(500, 1000)}, 7};
      info.root = {random.Below(kGiB), 100};
      run.push_back({++files, random.Chance(0.3) ? Row(key + 1) : "", std::move(info)});
    }
  }
  return manifest;
}

TEST(Manifest, SurvivesItsEncoding) {
  sim::Random random(1);
  for (int i = 0; i < 100; ++i) {
    const Manifest manifest = RandomManifest(random);
    EXPECT_TRUE(Manifest::Decode(manifest.Encode(), "m").value() == manifest);
  }
}

TEST(Manifest, EveryFlippedBitAndEveryTruncationIsDamage) {
  sim::Random random(2);
  const std::string sound = RandomManifest(random).Encode();
  for (size_t i = 0; i < sound.size(); ++i) {
    std::string flipped = sound;
    flipped[i] = static_cast<char>(flipped[i] ^ (1 << i % 8));
    EXPECT_EQ(Manifest::Decode(flipped, "m").error().code, Code::kCorrupt);
    EXPECT_EQ(Manifest::Decode(sound.substr(0, i), "m").error().code, Code::kCorrupt);
  }
}

TEST(Manifest, OverlappingTablesInOneRunAreDamage) {
  sim::Random random(3);
  Manifest manifest = RandomManifest(random);
  manifest.runs[0].push_back(manifest.runs[0].back());
  manifest.runs[0].back().file_number = 99;
  EXPECT_EQ(Manifest::Decode(manifest.Encode(), "m").error().code, Code::kCorrupt);
}

TEST(Manifest, ChangedBodyUnderAValidChecksumIsRefusedOrUsable) {
  sim::Random random(4);
  int accepted = 0;
  for (int i = 0; i < 1000; ++i) {
    const std::string sealed = RandomManifest(random).Encode();
    std::string body = sealed.substr(16, sealed.size() - Envelope::kOverheadBytes);
    char& byte = random.Pick(body);
    byte = static_cast<char>(random.Next());
    accepted += ParseAsManifestAndShipment(body) ? 1 : 0;
  }
  EXPECT_GT(accepted, 100);
  EXPECT_LT(accepted, 900);
}

}  // namespace
}  // namespace spinnaker
