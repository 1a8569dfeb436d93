#include <gtest/gtest.h>

#include "engine/store/manifest.h"
#include "engine/store/ship_protocol.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

class ShippingTest : public testing::Test {
 protected:
  void WriteBoth(const Changes& changes) {
    leader.Write(changes);
    follower.Write(changes);
  }

  void WriteRows(uint64_t first, uint64_t count, bool both) {
    for (uint64_t i = first; i < first + count; ++i) {
      const Changes changes{Put(Row(i), Noise(world.random(), 100))};
      both ? WriteBoth(changes) : leader.Write(changes);
    }
  }

  Result<Lsn> Finish(const TestShipment& shipment) {
    SPIN_CHECK(world.RunUntil([&] { return shipment.over(); }));
    return *shipment.outcome;
  }

  void ExpectSame() {
    EXPECT_EQ(follower->applied(), leader->applied());
    EXPECT_EQ(follower->flushed_state(), leader->flushed_state());
    EXPECT_EQ(follower.Scan().value(), leader.Scan().value());
  }

  sim::Scheduler world;
  TestReplica leader{world, TinyStoreOptions()};
  TestReplica follower{world, TinyStoreOptions()};
};

TEST_F(ShippingTest, OnlyTablesWithLaterLsnsAreShipped) {
  WriteRows(0, 1000, true);
  leader.Settle();
  WriteRows(1000, 20, false);
  leader.Write({DeleteRow(Row(3))});
  EXPECT_LT(ShipAndInstall(world, leader, follower).value(), 5 * kKiB);
  ExpectSame();
}

// Rule 11.
TEST_F(ShippingTest, DroppedTombstonesMakeTheShipmentAFullOne) {
  WriteRows(0, 10, true);
  leader.Write({DeleteRow(Row(3))});
  ASSERT_TRUE(leader.Compact());
  ASSERT_TRUE(ShipAndInstall(world, leader, follower));
  EXPECT_EQ(follower.Get(Row(3)).value(), std::nullopt);
  ExpectSame();
}

// Rule 11.
TEST_F(ShippingTest, ReceiverPassesOnTheSendersDroppedTombstones) {
  TestReplica laggard(world, TinyStoreOptions());
  laggard.Write({Put(Row(0), "v")});
  WriteBoth({Put(Row(0), "v")});
  leader.Write({DeleteRow(Row(0))});
  ASSERT_TRUE(leader.Compact());
  ASSERT_TRUE(ShipAndInstall(world, leader, follower));
  ASSERT_TRUE(follower.Open());
  ASSERT_TRUE(ShipAndInstall(world, follower, laggard));
  EXPECT_EQ(laggard.Get(Row(0)).value(), std::nullopt);
}

// Rule 11. The middle store comes to hold the put in a table with later LSNs, and the tombstone in
// one without.
TEST_F(ShippingTest, OldPutDoesNotTravelWithoutItsTombstone) {
  TestReplica middle(world, TinyStoreOptions());
  const auto write_all = [&](const Changes& changes) {
    WriteBoth(changes);
    middle.Write(changes);
  };
  write_all({Put(Row(1), "old")});
  write_all({DeleteCell(Row(1))});
  ASSERT_TRUE(middle.Flush());
  ASSERT_TRUE(follower.Compact());
  middle.Write({Put(Row(2), "new")});
  ASSERT_TRUE(middle.Flush());

  // Merges make such tables when they take some of a run and leave the rest.
  TestReplica forge(world, TinyStoreOptions());
  forge.Write({Put(Row(1), "old")});
  forge.Write({});
  forge.Write({Put(Row(2), "new")});
  TestShipment overlay(forge, middle, 0, false);
  ASSERT_TRUE(Finish(overlay));
  ASSERT_TRUE(middle.Install());
  ASSERT_EQ(middle.Get(Row(1)).value(), std::nullopt);

  ASSERT_TRUE(ShipAndInstall(world, middle, follower));
  EXPECT_EQ(follower.Get(Row(1)).value(), std::nullopt);
  EXPECT_EQ(follower.Get(Row(2)).value(), (StoredCell{"new", 3}));
}

TEST_F(ShippingTest, ReceiversUnflushedWritesSurviveAnIncrementalInstall) {
  WriteRows(0, 10, true);
  ASSERT_TRUE(leader.Flush());
  WriteRows(10, 10, false);
  ASSERT_TRUE(ShipAndInstall(world, leader, follower));
  follower.Crash();
  follower.files.PowerCut();
  ASSERT_TRUE(follower.Open());
  ExpectSame();
}

TEST_F(ShippingTest, InstallIsAtomicWhereverTheReceiverCrashes) {
  WriteRows(0, 20, true);
  ASSERT_TRUE(follower.Flush());
  const Cells before = follower.Scan().value();
  leader.Write({DeleteRow(Row(1))});
  WriteRows(20, 200, false);
  int crashes = 0;
  while (follower->applied() != leader->applied()) {
    EXPECT_EQ(follower.Scan().value(), before);
    ASSERT_TRUE(Finish(TestShipment(leader, follower, 20, true)));
    follower.files.fuse().Arm(crashes++);
    follower->Install([](const Status&) {});
    world.RunFor(std::chrono::milliseconds(100));
    follower.Crash();
    follower.files.PowerCut();
    ASSERT_TRUE(follower.Open());
    ASSERT_FALSE(follower->damaged());
  }
  EXPECT_GT(crashes, 5);
  ExpectSame();
}

TEST_F(ShippingTest, LaterAttemptReusesWhatArrived) {
  WriteRows(0, 1000, false);
  leader.Settle();
  const uint64_t bytes = leader->usage().table_bytes;
  for (const bool restart : {false, true}) {
    {
      TestShipment broken(leader, follower, 0, false);
      ASSERT_TRUE(world.RunUntil([&] { return broken.delivered_bytes > bytes * 2 / 5; }));
    }
    world.RunFor(std::chrono::milliseconds(100));
    ASSERT_TRUE(!restart || follower.Open());
  }
  EXPECT_LT(ShipAndInstall(world, leader, follower).value(), bytes / 2);
  ExpectSame();
  EXPECT_EQ(follower.files.Find("").size(), follower->usage().tables + 1);
}

TEST_F(ShippingTest, FullShipmentReusesTheTablesOfTheOneBefore) {
  WriteRows(0, 1000, false);
  leader.Settle();
  const uint64_t first = ShipAndInstall(world, leader, follower, true).value();
  WriteRows(1000, 20, false);
  EXPECT_LT(ShipAndInstall(world, leader, follower, true).value(), first / 4);
  ExpectSame();
  ASSERT_TRUE(follower.Open());
  ExpectSame();
  EXPECT_EQ(follower.files.Find("").size(), follower->usage().tables + 1);
}

TEST_F(ShippingTest, AbandonedShipmentIsDeletedInTime) {
  WriteRows(0, 300, false);
  ASSERT_TRUE(Finish(TestShipment(leader, follower, 0, false)));
  EXPECT_GT(follower.files.Find("").size(), 1U);
  world.RunFor(std::chrono::minutes(11));
  EXPECT_EQ(follower.files.Find("").size(), 1U);
}

TEST_F(ShippingTest, RateAndWindowAreBounded) {
  leader.options.ship_bytes_per_second = 20 * kKiB;
  ASSERT_TRUE(leader.Open());
  WriteRows(0, 1000, false);
  TestShipment shipment(leader, follower, 0, false);
  world.RunFor(std::chrono::seconds(2));
  EXPECT_NEAR(shipment.sent_bytes, 40 * kKiB, 6 * kKiB);
  shipment.drops_replies = true;
  const uint64_t sent = shipment.sent_bytes;
  world.RunFor(std::chrono::seconds(10));
  EXPECT_LT(shipment.sent_bytes - sent, 9 * kKiB);
}

TEST_F(ShippingTest, DamagedMessageFailsTheShipment) {
  WriteRows(0, 100, false);
  TestShipment shipment(leader, follower, 0, false);
  shipment.tamper = [&](std::string& bytes) { bytes[30] ^= shipment.sent_bytes > 3000 ? 1 : 0; };
  EXPECT_EQ(Finish(shipment).error().code, Code::kCorrupt);
  EXPECT_EQ(follower.Install().error().code, Code::kInvalid);
  EXPECT_FALSE(follower->damaged());
}

TEST_F(ShippingTest, TableThatArrivesDamagedIsRefused) {
  WriteRows(0, 100, false);
  TestShipment shipment(leader, follower, 0, false);
  shipment.tamper = [](std::string& bytes) {
    ShipMessage message = ShipMessage::Decode(bytes).value();
    const std::string zeros(message.bytes.size(), '\0');
    message.bytes = message.position.offset == 2 * kKiB ? zeros : message.bytes;
    bytes = message.Encode();
  };
  EXPECT_EQ(Finish(shipment).error().code, Code::kCorrupt);
  ASSERT_TRUE(ShipAndInstall(world, leader, follower));
  ExpectSame();
}

TEST_F(ShippingTest, ChunkForATableThatWasNotAskedForIsRefused) {
  WriteRows(0, 100, false);
  TestShipment shipment(leader, follower, 0, false);
  shipment.tamper = [](std::string& bytes) {
    ShipMessage message = ShipMessage::Decode(bytes).value();
    message.position.item *= 1000;
    bytes = message.Encode();
  };
  EXPECT_EQ(Finish(shipment).error().code, Code::kInvalid);
  EXPECT_EQ(follower.files.Find("").size(), 1U);
}

TEST_F(ShippingTest, InstallRefusesAShipmentThatDoesNotFit) {
  WriteRows(0, 5, true);
  WriteRows(5, 5, false);
  const Cells before = follower.Scan().value();
  ASSERT_TRUE(Finish(TestShipment(leader, follower, 7, false)));
  EXPECT_EQ(follower.Install().error().code, Code::kInvalid) << "it would leave a gap";
  EXPECT_EQ(follower.Scan().value(), before);

  ASSERT_TRUE(Finish(TestShipment(follower, leader, 0, true)));
  EXPECT_EQ(leader.Install().error().code, Code::kInvalid) << "it would go back";
  EXPECT_EQ(leader.Scan()->size(), 10U);
}

TEST_F(ShippingTest, ShipmentThatCannotFitOnTheDiskIsRefusedAtOnce) {
  WriteRows(0, 500, false);
  follower.files.Fill(10 * kKiB);
  TestShipment shipment(leader, follower, 0, false);
  EXPECT_EQ(Finish(shipment).error().code, Code::kNoSpace);
  EXPECT_LT(shipment.sent_bytes, 2 * kKiB);
}

TEST_F(ShippingTest, RebaseReplacesAReplicaThatWentAnotherWay) {
  WriteRows(0, 5, true);
  follower.Write({Put(Row("lost"), "v")});
  const Lsn later{Epoch{4}, 1000};
  std::optional<Status> rebased;
  leader->Rebase(later, [&](Status status) { rebased = std::move(status); });
  ASSERT_TRUE(world.RunUntil([&] { return rebased.has_value(); }) && *rebased);
  ASSERT_TRUE(leader.Open());
  EXPECT_EQ(leader->applied(), later);
  ASSERT_TRUE(ShipAndInstall(world, leader, follower));
  ExpectSame();
}

}  // namespace
}  // namespace spinnaker
