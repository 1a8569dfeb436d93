#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "engine/store/store.h"
#include "tests/sim/world/sim_file_system.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker {

// A mutation that owns its bytes.
struct Change {
  MutationKind kind;
  std::string row;
  std::string column;
  std::string value;
};
using Changes = std::vector<Change>;

std::string Row(std::string_view key);
std::string Row(uint64_t number);  // In the order of the numbers.
Change Put(std::string row, std::string value, std::string column = "c");
Change DeleteCell(std::string row, std::string column = "c");
Change DeleteRow(std::string row);
std::string Noise(sim::Random& random, size_t size);  // It does not compress.

struct StoredCell {
  std::string value;
  Version version = 0;

  friend bool operator==(const StoredCell&, const StoredCell&) = default;
  friend std::ostream& operator<<(std::ostream& out, const StoredCell& cell) {
    return out << cell.value.substr(0, 20) << "@" << cell.version;
  }
};
using Cells = std::map<std::string, StoredCell>;  // By cell key.

// What a record does, spelled out as plainly as can be.
void ApplyToModel(Cells& cells, Sequence sequence, const Changes& changes);

StoreOptions TinyStoreOptions();

// One process with one store, on a simulated disk of its own. Its methods run the world until what
// they ask for is done.
class TestReplica final : public Store::Observer {
 public:
  static constexpr const char* kDirectory = "data/1";

  TestReplica(sim::Scheduler& world, StoreOptions store_options, uint64_t disk_bytes = 64 * kGiB);

  Status Open(const std::string& directory = kDirectory);
  void Crash();

  Store* operator->() { return store_.get(); }
  std::unique_ptr<Store> Release() { return std::move(store_); }
  Storage& storage() { return *storage_; }
  sim::SimLoop& loop() { return *loop_; }

  void Apply(Lsn lsn, const Changes& changes);
  void Write(const Changes& changes);  // As the next record, once there is room.

  Status Await(void (Store::*work)(Store::Done));
  Status Flush() { return Await(&Store::Flush); }
  Status Compact() { return Await(&Store::Compact); }
  Status Install() { return Await(&Store::Install); }
  Result<Store::Digest> Digest();
  void Settle();  // Until no flush or merge is left to do.

  // Runs `read` until it is not kCold. No read may touch a cold page.
  Status Read(const std::function<Status()>& read);
  Result<std::optional<StoredCell>> Get(const std::string& row, const std::string& column = "c");
  Result<Cells> Scan(const KeySpan& keys = {}, size_t page_cells = SIZE_MAX);

  [[nodiscard]] std::vector<std::string> Tables() const;  // Those in kDirectory.
  std::map<std::string, std::string> Files();

  std::string SaveState() override { return ToString(store_->applied()); }
  void OnFlushed(Lsn flushed) override { told_flushed = flushed; }
  void OnRoom() override { ++rooms; }
  void OnDamaged(const Error& error) override { damage.push_back(error.message); }

  StoreOptions options;
  sim::SimFileSystem files;
  Lsn told_flushed;
  int rooms = 0;
  std::vector<std::string> damage;

 private:
  sim::Scheduler* world_;
  std::unique_ptr<sim::SimLoop> loop_;
  std::unique_ptr<Storage> storage_;
  std::unique_ptr<Store> store_;
};

// Both ends of one attempt at a shipment, and the wire between them.
class TestShipment {
 public:
  TestShipment(TestReplica& from, TestReplica& to, Sequence since, bool full);

  [[nodiscard]] bool over() const { return outcome.has_value(); }

  std::optional<Result<Lsn>> outcome;
  uint64_t sent_bytes = 0;
  uint64_t delivered_bytes = 0;
  std::function<void(std::string&)> tamper;  // With what the sender sends.
  bool drops_replies = false;

 private:
  std::unique_ptr<Shipment> sender_;
  std::unique_ptr<Shipment> receiver_;
  Lifetime lifetime_;
};

// Ships and installs. Gives the bytes that it took.
Result<uint64_t> ShipAndInstall(sim::Scheduler& world, TestReplica& from, TestReplica& to,
                                bool full = false);

}  // namespace spinnaker
