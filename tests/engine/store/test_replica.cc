#include "tests/engine/store/test_replica.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <utility>

#include "engine/base/check.h"

namespace spinnaker {

std::string Row(std::string_view key) { return RowKey("t", key); }
std::string Row(uint64_t number) { return Row(fmt::format("{:08}", number)); }

Change Put(std::string row, std::string value, std::string column) {
  return {MutationKind::kPut, std::move(row), std::move(column), std::move(value)};
}

Change DeleteCell(std::string row, std::string column) {
  return {MutationKind::kDeleteCell, std::move(row), std::move(column)};
}

Change DeleteRow(std::string row) { return {MutationKind::kDeleteRow, std::move(row)}; }

std::string Noise(sim::Random& random, size_t size) {
  std::string bytes;
  while (bytes.size() < size) {
    Encoder(bytes).Fixed(random.Next());
  }
  bytes.resize(size);
  return bytes;
}

void ApplyToModel(Cells& cells, Sequence sequence, const Changes& changes) {
  for (const Change& change : changes) {
    if (change.kind == MutationKind::kPut) {
      cells[CellKey(change.row, change.column)] = {change.value, sequence};
    } else if (change.kind == MutationKind::kDeleteCell) {
      cells.erase(CellKey(change.row, change.column));
    } else {
      cells.erase(cells.lower_bound(change.row), cells.lower_bound(PrefixEnd(change.row)));
    }
  }
}

StoreOptions TinyStoreOptions() {
  return {.memtable_bytes = 16 * kKiB,
          .memory_bytes = 1 * kMiB,
          .table_bytes = 16 * kKiB,
          .block_bytes = 256,
          .reserve_bytes = 0,
          .ship_chunk_bytes = 1 * kKiB,
          .scrub_bytes_per_second = 0,
          .survive_damage = true};
}

TestReplica::TestReplica(sim::Scheduler& world, StoreOptions store_options, uint64_t disk_bytes)
    : options(store_options), files(world, disk_bytes), world_(&world) {
  SPIN_CHECK(Open().has_value());
}

Status TestReplica::Open(const std::string& directory) {
  Crash();
  files.fuse().Replace();
  damage.clear();
  loop_ = std::make_unique<sim::SimLoop>(*world_);
  storage_ = Storage::Create(*loop_, files, options);
  SPIN_ASSIGN(store_, storage_->Open(directory, {}, *this));
  return {};
}

void TestReplica::Crash() {
  files.fuse().Blow();
  store_.reset();
  storage_.reset();
  loop_.reset();
  files.fuse().Replace();
}

void TestReplica::Apply(Lsn lsn, const Changes& changes) {
  std::vector<Mutation> mutations;
  mutations.reserve(changes.size());
  for (const Change& change : changes) {
    mutations.push_back({change.kind, change.row, change.column, change.value});
  }
  store_->Apply(lsn, mutations);
}

void TestReplica::Write(const Changes& changes) {
  if (!store_->HasRoom()) {
    const int rooms_before = rooms;
    SPIN_CHECK(world_->RunUntil([&] { return rooms > rooms_before; }));
  }
  Apply({Epoch{1}, store_->applied().sequence + 1}, changes);
  world_->RunFor(std::chrono::microseconds(50));
}

Status TestReplica::Await(void (Store::*work)(Store::Done)) {
  std::optional<Status> outcome;
  (*store_.*work)([&outcome](Status status) { outcome = std::move(status); });
  SPIN_CHECK(!outcome && world_->RunUntil([&] { return outcome.has_value(); }));
  return *outcome;
}

Result<Store::Digest> TestReplica::Digest() {
  std::optional<Result<Store::Digest>> outcome;
  store_->ComputeDigest([&outcome](Result<Store::Digest> digest) { outcome = std::move(digest); });
  SPIN_CHECK(world_->RunUntil([&] { return outcome.has_value(); }));
  return *outcome;
}

void TestReplica::Settle() {
  SPIN_CHECK(Flush().has_value());
  SPIN_CHECK(world_->RunUntil([this] { return !store_->usage().compacting; }));
}

Status TestReplica::Read(const std::function<Status()>& read) {
  std::optional<Status> outcome;
  const Task attempt = [&] {
    const uint64_t cold_reads = files.cold_reads();
    Status status = read();
    EXPECT_EQ(files.cold_reads(), cold_reads) << "a read blocked the loop";
    if (!status && status.error().code == Code::kCold) {
      store_->WhenWarm(attempt);
    } else {
      outcome = std::move(status);
    }
  };
  attempt();
  SPIN_CHECK(outcome || world_->RunUntil([&] { return outcome.has_value(); }));
  return *outcome;
}

Result<std::optional<StoredCell>> TestReplica::Get(const std::string& row,
                                                   const std::string& column) {
  std::optional<StoredCell> found;
  SPIN_TRY(Read([&]() -> Status {
    SPIN_ASSIGN(const std::optional<CellView> cell, store_->Get(row, column));
    if (cell) {
      EXPECT_TRUE(cell->row == row && cell->column == column);
      found = {std::string(cell->value), cell->version};
    }
    return {};
  }));
  return found;
}

Result<Cells> TestReplica::Scan(const KeySpan& keys, size_t page_cells) {
  Cells cells;
  for (std::optional<std::string> from = keys.from; from;) {
    size_t left = page_cells;
    const auto visit = [&](const CellView& cell) {
      if (left == 0) {
        return false;
      }
      --left;
      std::string key = CellKey(cell.row, cell.column);
      EXPECT_TRUE(cells.empty() || cells.rbegin()->first < key);
      cells.emplace_hint(cells.end(), std::move(key),
                         StoredCell{std::string(cell.value), cell.version});
      return true;
    };
    SPIN_TRY(Read([&]() -> Status {
      SPIN_ASSIGN(std::optional<std::string> next, store_->Scan(*from, keys.to, visit));
      SPIN_CHECK(!next || *next > *from);
      from = std::move(next);
      return {};
    }));
  }
  return cells;
}

std::vector<std::string> TestReplica::Tables() const {
  std::vector<std::string> paths = files.Find(".sst");
  std::erase_if(paths, [](const std::string& path) { return !path.starts_with(kDirectory); });
  return paths;
}

std::map<std::string, std::string> TestReplica::Files() {
  std::map<std::string, std::string> contents;
  for (const std::string& path : files.Find("")) {
    contents[path] = files.ReadAll(path).value_or("unreadable");
  }
  return contents;
}

TestShipment::TestShipment(TestReplica& from, TestReplica& to, Sequence since, bool full) {
  receiver_ = to->Receive(
      [this, &from](std::string_view message) {
        if (!drops_replies) {
          from.loop().Post(
              lifetime_.Bind([this, bytes = std::string(message)] { sender_->OnMessage(bytes); }));
        }
      },
      [this](Result<Lsn> ready) {
        outcome = std::move(ready);
        lifetime_.Renew();
        receiver_.reset();
        sender_.reset();
      });
  sender_ = from->Ship(
      since, full,
      [this, &to](std::string_view message) {
        std::string bytes(message);
        sent_bytes += bytes.size();
        if (tamper) {
          tamper(bytes);
        }
        to.loop().Post(lifetime_.Bind([this, bytes] {
          delivered_bytes += bytes.size();
          receiver_->OnMessage(bytes);
        }));
      },
      [this](Error error) {
        outcome = Fail(std::move(error));
        lifetime_.Renew();
        sender_.reset();
        receiver_.reset();
      });
}

Result<uint64_t> ShipAndInstall(sim::Scheduler& world, TestReplica& from, TestReplica& to,
                                bool full) {
  TestShipment shipment(from, to, to->applied().sequence, full);
  SPIN_CHECK(world.RunUntil([&] { return shipment.over(); }));
  SPIN_TRY(*shipment.outcome);
  SPIN_TRY(to.Install());
  return shipment.sent_bytes;
}

}  // namespace spinnaker
