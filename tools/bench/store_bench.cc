// store-bench: the storage engine alone, with no log, network or replication. It is for those who
// work on the engine, and tools/bench/versus-rocksdb runs it.

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <random>

#include "engine/io/posix_file_system.h"
#include "engine/io/uring_loop.h"
#include "engine/store/store.h"
#include "tools/bench/latency_histogram.h"
#include "tools/common/command.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct StoreBenchOptions {
  std::string directory;
  uint64_t keys = 1'000'000;
  uint64_t operations = 1'000'000;
  size_t value_bytes = 256;
  bool ascending = false;
  StoreOptions store;
};

double SecondsOf(Duration duration) { return std::chrono::duration<double>(duration).count(); }

class StoreBench final : private Store::Observer {
 public:
  explicit StoreBench(const StoreBenchOptions& options) : options_(&options) {}

  Status Run(Status (StoreBench::*work)()) {
    SPIN_ASSIGN(loop_, UringLoop::Create({.one_thread = true}));
    storage_ = Storage::Create(*loop_, *files_, options_->store);
    const Instant opening = loop_->Now();
    SPIN_ASSIGN(store_, storage_->Open(options_->directory, {}, *this));
    start_ = loop_->Now();
    json_.Object().Field("open_seconds", SecondsOf(start_ - opening));
    SPIN_TRY((this->*work)());
    const Store::Usage usage = store_->usage();
    json_.Field("table_bytes", usage.table_bytes).Field("tables", usage.tables);
    Print(json_.Field("runs", usage.runs).End().Line());
    return {};
  }

  // Draws keys with replacement, as db_bench's fillrandom does.
  Status Fill() {
    std::string noise(kMiB + options_->value_bytes, '\0');
    std::ranges::generate(noise, [this] { return static_cast<char>(random_()); });
    std::string value;
    for (uint64_t i = 0; i < options_->operations; ++i) {
      const uint64_t key = options_->ascending ? i : random_() % options_->keys;
      value.assign(noise, i * options_->value_bytes % kMiB, options_->value_bytes);
      StoreFixed(value.data(), key);
      const Mutation put{MutationKind::kPut, RowFor(key), "v", value};
      store_->Apply({Epoch{1}, store_->applied().sequence + 1}, {&put, 1});
      Breathe(i);
      if (!store_->HasRoom()) {
        loop_->RunUntil([this] { return store_->HasRoom() || store_->low_on_space(); });
      }
      if (store_->low_on_space()) {
        return Fail(Code::kNoSpace, "the disk is nearly full; use fewer --operations");
      }
    }
    ReportRate();
    std::optional<Status> flushed;
    store_->Flush([&flushed](Status status) { flushed = std::move(status); });
    loop_->RunUntil([&] { return flushed && !store_->usage().compacting; });
    const Store::Usage usage = store_->usage();
    json_.Field("settled_seconds", SecondsOf(loop_->Now() - start_));
    json_.Field("written_bytes", usage.flushed_bytes + usage.compacted_bytes);
    return *flushed;
  }

  Status Read() {
    LatencyHistogram latency;
    uint64_t found = 0;
    Instant before = loop_->Now();
    for (uint64_t i = 0; i < options_->operations; ++i) {
      SPIN_ASSIGN(const bool present, ReadKey(random_() % options_->keys));
      found += present ? 1 : 0;
      Breathe(i);
      const Instant now = loop_->Now();
      latency.Add(now - std::exchange(before, now));
    }
    ReportRate();
    json_.Field("found", found).Field("p50_seconds", SecondsOf(latency.Percentile(0.5)));
    json_.Field("p99_seconds", SecondsOf(latency.Percentile(0.99)));
    return {};
  }

 private:
  // A key of 16 decimal digits.
  const std::string& RowFor(uint64_t key) {
    for (size_t i = 0; i < 16; ++i, key /= 10) {
      row_[row_.size() - 3 - i] = static_cast<char>('0' + key % 10);
    }
    return row_;
  }

  Result<bool> ReadKey(uint64_t key) {
    Result<std::optional<CellView>> cell = store_->Get(RowFor(key), "v");
    while (!cell && cell.error().code == Code::kCold) {
      bool warm = false;
      store_->WhenWarm([&warm] { warm = true; });
      loop_->RunUntil([&warm] { return warm; });
      cell = store_->Get(row_, "v");
    }
    SPIN_TRY(cell);
    if (*cell && Decoder((*cell)->value).Fixed<uint64_t>() != key) {
      return Fail(Code::kCorrupt, fmt::format("key {} has another key's value", key));
    }
    return cell->has_value();
  }

  // Gives the loop a turn about as often as a busy node does.
  void Breathe(uint64_t operation) {
    if (operation % 256 == 0) {
      bool turned = false;
      loop_->Defer([&turned] { turned = true; });
      loop_->RunUntil([&turned] { return turned; });
    }
  }

  void ReportRate() {
    json_.Field("operations", options_->operations);
    json_.Field("seconds", SecondsOf(loop_->Now() - start_));
  }

  std::string SaveState() override { return {}; }
  void OnFlushed(Lsn /*flushed*/) override {}
  void OnRoom() override {}
  void OnDamaged(const Error& error) override { Tell(error.message); }

  const StoreBenchOptions* options_;
  std::unique_ptr<FileSystem> files_ = CreatePosixFileSystem();
  std::unique_ptr<UringLoop> loop_;
  std::unique_ptr<Storage> storage_;
  std::unique_ptr<Store> store_;
  std::mt19937_64 random_{std::random_device()()};
  std::string row_ = RowKey(kDefaultTable, std::string(16, '0'));
  Instant start_;
  JsonWriter json_;
};

}  // namespace
}  // namespace spinnaker

int main(int argc, char** argv) {
  using namespace spinnaker;
  Command program("store-bench", "Measures the storage engine by itself, and prints JSON");
  StoreBenchOptions options;
  program.Text("--dir", options.directory, "The store's directory").Required();
  program.Number("--keys", options.keys, "Keys to draw from", 1);
  program.Number("--operations", options.operations, "Writes or reads", 1);
  program.Size("--memory", options.store.memory_bytes, "For memtables and indexes", kMiB);

  Command& fill = program.Subcommand("fill", "Write, and wait for flushes and compactions");
  fill.Size("--value-size", options.value_bytes, "Of each value", 8, kMaxValueBytes);
  fill.Size("--memtable-size", options.store.memtable_bytes, "Of each memtable", kKiB);
  fill.Switch("--ascending", options.ascending, "Write the keys in order");
  fill.Example("store-bench fill --dir bench --keys 1000000 --operations 1000000");
  fill.Action([&] { return StoreBench(options).Run(&StoreBench::Fill); });

  Command& read = program.Subcommand("read", "Open the store, and read and check random keys");
  read.Example("store-bench read --dir bench --keys 1000000");
  read.Action([&] { return StoreBench(options).Run(&StoreBench::Read); });
  return program.Main(argc, argv);
}
