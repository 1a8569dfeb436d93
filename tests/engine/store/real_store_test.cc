// The store on the real loop, threads and file system.

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>

#include "engine/io/posix_file_system.h"
#include "engine/io/uring_loop.h"
#include "engine/store/table_set.h"
#include "tests/engine/io/real_loop.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

class RealDisk : public testing::Test {
 protected:
  RealDisk() { SPIN_CHECK(mkdtemp(root.data()) != nullptr); }
  ~RealDisk() override { std::filesystem::remove_all(root); }

  std::string WriteFile(size_t size) {
    EXPECT_TRUE(ReplaceFile(*files, root, "file", std::string(size, 'x')));
    return root + "/file";
  }

  std::string root = testing::TempDir() + "spinnaker-store-XXXXXX";
  std::unique_ptr<FileSystem> files = CreatePosixFileSystem();
};

TEST_F(RealDisk, FilesAreWholePrivateAndListedInOrder) {
  const std::string directory = root + "/a/b";
  ASSERT_TRUE(files->MakeDirectory(directory));
  ASSERT_TRUE(files->MakeDirectory(directory));
  sim::Random random(1);
  const std::string bytes = Noise(random, 2 * kMiB + 5);
  ASSERT_TRUE(ReplaceFile(*files, directory, "z", bytes));
  ASSERT_TRUE(ReplaceFile(*files, directory, "empty", ""));
  EXPECT_TRUE(files->ReadAll(directory + "/z").value() == bytes);
  EXPECT_EQ(files->Map(directory + "/empty").value()->size(), 0U);
  EXPECT_EQ(files->List(directory).value(), (std::vector<std::string>{"empty", "z"}));
  for (const std::string& path : {directory, directory + "/z"}) {
    struct stat status{};
    ASSERT_EQ(stat(path.c_str(), &status), 0);
    EXPECT_EQ(status.st_mode & (S_IRWXG | S_IRWXO), 0U);
  }
  EXPECT_EQ(files->ReadAll(root + "/none").error().code, Code::kNotFound);
  EXPECT_FALSE(files->MakeDirectory(directory + "/z/below"));
}

TEST_F(RealDisk, FingerprintFollowsARenameAndNotACopy) {
  const std::string path = WriteFile(10);
  const uint64_t fingerprint = files->Fingerprint(path).value();
  std::filesystem::copy(path, root + "/copy");
  ASSERT_TRUE(files->Rename(path, root + "/moved"));
  EXPECT_EQ(files->Fingerprint(root + "/moved").value(), fingerprint);
  EXPECT_NE(files->Fingerprint(root + "/copy").value(), fingerprint);
}

TEST_F(RealDisk, SigbusBecomesAnErrorEachTime) {
  const std::string path = WriteFile(kMiB);
  const auto map = files->Map(path).value();
  std::filesystem::resize_file(path, 100);
  std::string bytes(kMiB / 2, '\0');
  for (const size_t length : {size_t{10}, bytes.size(), size_t{10}}) {
    const Error error = map->Read(kMiB / 2, length, bytes.data()).error();
    EXPECT_EQ(error.code, Code::kCorrupt);
    EXPECT_NE(error.message.find("SIGBUS"), std::string::npos);
  }
  EXPECT_TRUE(map->Read(0, 100, bytes.data()));
  EXPECT_EQ(map->Read(kMiB, 1, bytes.data()).error().code, Code::kCorrupt);
}

TEST_F(RealDisk, EvictedPageIsNotResidentUntilItIsReadThroughAMap) {
  const std::string path = WriteFile(kMiB);
  struct statfs where{};
  statfs(path.c_str(), &where);
  if (where.f_type == TMPFS_MAGIC) {
    GTEST_SKIP() << root << " is on tmpfs, whose pages cannot be evicted";
  }
  // The kernel keeps a page that it is busy with. A map remembers a yes, so each look has its own.
  ASSERT_TRUE(EventuallyPolled(*NewRealLoop(), [&] {
    const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    posix_fadvise(descriptor, 0, 0, POSIX_FADV_DONTNEED);
    close(descriptor);
    return !files->Map(path).value()->Resident(500'000, 10);
  }));
  const auto map = files->Map(path).value();
  std::string bytes(10, '\0');
  ASSERT_TRUE(files->OpenUncached(path).value()->Read(500'000, 10, bytes.data()));
  EXPECT_FALSE(map->Resident(500'000, 10));
  ASSERT_TRUE(map->Read(500'000, 10, bytes.data()));
  EXPECT_TRUE(map->Resident(500'000, 10));
}

TEST_F(RealDisk, UncachedFileGivesAnySpanAndNothingPastItsEnd) {
  sim::Random random(1);
  const std::string bytes = Noise(random, 10'000);
  ASSERT_TRUE(ReplaceFile(*files, root, "file", bytes));
  const auto file = files->OpenUncached(root + "/file").value();
  for (const auto& [offset, length] :
       {std::pair<size_t, size_t>(0, 10'000), {4095, 2}, {9999, 1}}) {
    std::string got(length, '\0');
    ASSERT_TRUE(file->Read(offset, length, got.data()));
    EXPECT_TRUE(got == bytes.substr(offset, length));
  }
  std::string got(bytes.size(), '\0');
  EXPECT_EQ(file->Read(9999, 2, got.data()).error().code, Code::kCorrupt);
  std::filesystem::resize_file(root + "/file", 5000);
  EXPECT_EQ(file->Read(0, 6000, got.data()).error().code, Code::kCorrupt);
  EXPECT_EQ(file->Read(9000, 10, got.data()).error().code, Code::kCorrupt);
  EXPECT_EQ(files->OpenUncached(root + "/none").error().code, Code::kNotFound);
}

class RealStore : public RealDisk, public Store::Observer {
 protected:
  std::unique_ptr<Store> Open(const std::string& name) {
    return storage->Open(root + "/" + name, {}, *this).value();
  }

  void Fill(Store& store, uint64_t writes) {
    for (uint64_t i = 0; i < writes; ++i) {
      loop->RunUntil([&] { return store.HasRoom(); });
      const Change put = Put(Row(random.Below(1000)), Noise(random, 200));
      const Mutation mutation{put.kind, put.row, put.column, put.value};
      store.Apply({Epoch{1}, store.applied().sequence + 1}, {&mutation, 1});
      ApplyToModel(model, store.applied().sequence, {put});
      ASSERT_EQ(Read(store, put.row).value(), put.value);
    }
  }

  Result<std::string> Read(Store& store, std::string_view row) {
    std::optional<Result<std::string>> value;
    const Task attempt = [&] {
      const auto cell = store.Get(row, "c");
      if (cell || cell.error().code != Code::kCold) {
        value = cell.map([](const auto& found) { return std::string(found.value().value); });
      } else {
        store.WhenWarm(attempt);
      }
    };
    attempt();
    if (!value) {
      loop->RunUntil([&] { return value.has_value(); });
    }
    return *value;
  }

  Status Await(Store& store, void (Store::*work)(Store::Done)) {
    std::optional<Status> outcome;
    (store.*work)([&outcome](Status status) { outcome = std::move(status); });
    loop->RunUntil([&] { return outcome.has_value(); });
    return *outcome;
  }

  // A store of several tables, as a restart finds it.
  std::unique_ptr<Store> OpenFilled() {
    const auto store = Open("filled");
    Fill(*store, 1000);
    EXPECT_TRUE(Await(*store, &Store::Compact));
    std::filesystem::copy(root + "/filled", root + "/store");
    return Open("store");
  }

  // For tests that break files, which a scrub could come upon before the read does.
  void TurnScrubOff() {
    storage = Storage::Create(
        *loop, *files,
        {.memtable_bytes = 32 * kKiB, .table_bytes = 64 * kKiB, .scrub_bytes_per_second = 0});
  }

  size_t MappedTables() {
    const std::string maps = files->ReadAll("/proc/self/maps").value();
    size_t count = 0;
    for (size_t at = 0; (at = maps.find(root + "/store/", at + 1)) != std::string::npos;) {
      ++count;
    }
    return count;
  }

  std::string SaveState() override { return {}; }
  void OnFlushed(Lsn /*flushed*/) override {}
  void OnRoom() override {}
  void OnDamaged(const Error& error) override { damage = error.message; }

  std::unique_ptr<UringLoop> loop = UringLoop::Create().value();
  std::unique_ptr<Storage> storage =
      Storage::Create(*loop, *files, {.memtable_bytes = 32 * kKiB, .table_bytes = 64 * kKiB});
  sim::Random random{1};
  Cells model;
  std::string damage;
};

TEST_F(RealStore, ShipsWhileWritesAndMergesGoOn) {
  const auto sender = Open("sender");
  const auto receiver = Open("receiver");
  Fill(*sender, 3000);
  std::optional<Result<Lsn>> ready;
  std::unique_ptr<Shipment> out;
  const auto in = receiver->Receive([&](std::string_view message) { out->OnMessage(message); },
                                    [&](Result<Lsn> lsn) { ready = std::move(lsn); });
  out = sender->Ship(
      0, false, [&](std::string_view message) { in->OnMessage(message); },
      [&](Error error) { ready = Fail(std::move(error)); });
  Fill(*sender, 2000);
  loop->RunUntil([&] { return ready.has_value(); });
  ASSERT_TRUE(Await(*receiver, &Store::Install));
  ASSERT_TRUE(Await(*sender, &Store::Compact));
  for (const auto& [key, cell] : model) {
    ASSERT_EQ(Read(*sender, RowOf(key)).value(), cell.value);
    if (cell.version <= ready->value().sequence) {
      ASSERT_EQ(Read(*receiver, RowOf(key)).value(), cell.value);
    }
  }
}

TEST_F(RealStore, ChildOutlivesItsDestroyedParent) {
  auto parent = Open("1");
  Fill(*parent, 1000);
  parent->Apply({Epoch{1}, 1001}, {});
  int steps = 0;
  const auto step = [&steps](const Status& status) { steps += status.has_value() ? 1 : 100; };
  parent->Split(Row(500), root + "/2", "", step);
  loop->RunUntil([&] { return steps > 0; });
  parent->Compact([](const Status&) {});
  storage->Destroy(std::move(parent), step);
  loop->RunUntil([&] { return steps > 1; });
  ASSERT_EQ(steps, 2);
  EXPECT_EQ(files->List(root).value(), std::vector<std::string>{"2"});
  const auto child = Open("2");
  for (auto cell = model.lower_bound(Row(500)); cell != model.end(); ++cell) {
    ASSERT_EQ(Read(*child, RowOf(cell->first)).value(), cell->second.value);
  }
}

TEST_F(RealStore, TableIsMappedByItsFirstReadAndNotOnTheLoop) {
  const auto store = OpenFilled();
  ASSERT_GT(store->usage().tables, 1U);
  const auto& [key, cell] = *model.begin();
  EXPECT_EQ(store->Get(RowOf(key), "c").error().code, Code::kCold);
  EXPECT_EQ(MappedTables(), 0U);
  EXPECT_EQ(Read(*store, RowOf(key)).value(), cell.value);
  EXPECT_EQ(MappedTables(), 1U);
}

TEST_F(RealStore, SnapshotOutlivesTablesThatWereNeverRead) {
  auto store = OpenFilled();
  std::shared_ptr<const TableSet> table_set;
  store->Snapshot([&](auto taken) { table_set = taken.value(); });
  loop->RunUntil([&] { return table_set != nullptr; });
  store->Apply({Epoch{1}, 1001}, {});
  bool split = false;
  store->Split(Row(1), root + "/child", "", [&](const Status& done) { split = done.has_value(); });
  loop->RunUntil([&] { return split; });
  const Table& given_away = *table_set->tables.back();
  ASSERT_FALSE(std::filesystem::exists(given_away.path()));
  EXPECT_TRUE(given_away.ReadIndex(given_away.info().root));
}

TEST_F(RealStore, FailureToMapThatIsNotTheDisksIsNoDamage) {
  TurnScrubOff();
  const auto store = OpenFilled();
  const auto& [key, cell] = *model.begin();
  std::filesystem::rename(root + "/store", root + "/aside");
  std::filesystem::create_symlink(root + "/store", root + "/store");  // Opens fail with ELOOP.
  EXPECT_EQ(Read(*store, RowOf(key)).error().code, Code::kIo);
  std::filesystem::remove(root + "/store");
  std::filesystem::rename(root + "/aside", root + "/store");
  EXPECT_EQ(Read(*store, RowOf(key)).value(), cell.value);
  EXPECT_FALSE(store->damaged());
}

TEST_F(RealStore, TableThatIsTruncatedUnderItsMapGivesErrorsAndNoCrash) {
  TurnScrubOff();
  const auto store = Open("store");
  Fill(*store, 500);
  ASSERT_TRUE(Await(*store, &Store::Compact));
  const std::string_view row = RowOf(model.begin()->first);
  ASSERT_TRUE(Read(*store, RowOf(model.rbegin()->first)));
  for (const auto& file : std::filesystem::directory_iterator(root + "/store")) {
    if (file.path().extension() == ".sst") {
      std::filesystem::resize_file(file, 0);
    }
  }
  EXPECT_EQ(Read(*store, row).error().code, Code::kCorrupt);
  loop->RunUntil([&] { return !damage.empty(); });
  EXPECT_NE(damage.find("SIGBUS"), std::string::npos) << damage;
}

}  // namespace
}  // namespace spinnaker
