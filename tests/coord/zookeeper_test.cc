#include "coord/zookeeper.h"

#include <gtest/gtest.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>

#include "coord/zookeeper_address.h"
#include "engine/base/bounds.h"
#include "engine/base/host_port.h"
#include "engine/io/uring_network.h"
#include "tests/engine/io/real_loop.h"
#include "tools/common/child_process.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

// A real server on loopback.
class ZooKeeperServer {
 public:
  ZooKeeperServer() : directory_(testing::TempDir() + "zookeeper-XXXXXX") {
    SPIN_CHECK(mkdtemp(directory_.data()) != nullptr);
    const auto loop = NewRealLoop();
    // The port is free while Java starts, so it is on an address that other tests do not use.
    address_ = MakeUringNetwork(*loop)->Listen("127.0.0.2:0", nullptr).value()->address();
    std::ofstream(directory_ + "/zoo.cfg")
        << "tickTime=100\nmaxSessionTimeout=60000\nforceSync=no\npreAllocSize=1024\n"
        << "admin.enableServer=false\nclientPortAddress=127.0.0.2\n"
        << "clientPort=" << HostPort::Parse(address_)->port << "\ndataDir=" << directory_
        << "/data\n";
    Start();
  }
  ZooKeeperServer(const ZooKeeperServer&) = delete;
  ZooKeeperServer& operator=(const ZooKeeperServer&) = delete;
  ~ZooKeeperServer() {
    Kill();
    std::filesystem::remove_all(directory_);
  }

  void Start() {
    auto process = ChildProcess::Start(
        {"java", "-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
         "-cp", "/usr/share/java/zookeeper.jar", "org.apache.zookeeper.server.ZooKeeperServerMain",
         directory_ + "/zoo.cfg"},
        directory_ + "/output");
    ASSERT_TRUE(process) << process.error().message;
    process_ = *std::move(process);
  }

  // Its threads go on serving until one of them has taken the signal.
  void Freeze() {
    process_->Signal(SIGSTOP);
    siginfo_t info{};
    SPIN_CHECK(waitid(P_PID, process_->pid(), &info, WSTOPPED | WEXITED | WNOWAIT) == 0);
  }

  void Thaw() { process_->Signal(SIGCONT); }
  void Kill() { process_.reset(); }
  void Wipe() { std::filesystem::remove_all(directory_ + "/data"); }
  [[nodiscard]] const std::string& address() const { return address_; }

 private:
  std::string directory_;
  std::string address_;
  std::unique_ptr<ChildProcess> process_;
};

// A coordinator whose calls wait for their answers.
class ZooKeeperUser : public Coordinator::Observer {
 public:
  ZooKeeperUser(UringLoop& loop, const ZooKeeperOptions& options)
      : coordinator(ConnectToZooKeeper(options, [&loop](Task task) { loop.Post(std::move(task)); })
                        .value()),
        loop_(&loop) {
    coordinator->SetObserver(this);
  }

  bool Becomes(bool connected) {
    return Eventually(*loop_, [&] { return coordinator->connected() == connected; });
  }

  template <typename T, typename... Parameters, typename... Arguments>
  Result<T> Call(void (Znodes::*method)(Parameters...), Arguments... arguments) {
    std::optional<Result<T>> answer;
    (*coordinator.*method)(arguments..., [&](Result<T> got) { answer.emplace(std::move(got)); });
    EXPECT_FALSE(answer) << "answered before the call returned";
    SPIN_CHECK(Eventually(*loop_, [&] { return answer.has_value(); }));
    return *answer;
  }

  Result<Znode> Get(const char* path, bool watch = false) {
    return Call<Znode>(&Coordinator::Get, path, watch);
  }
  Result<std::vector<std::string>> List(const char* path, bool watch = false) {
    return Call<std::vector<std::string>>(&Coordinator::List, path, watch);
  }
  Status Create(const char* path, const std::string& data = "", bool ephemeral = false) {
    return Call<void>(&Coordinator::Create, path, data, ephemeral);
  }
  Status Set(const char* path, const std::string& data, int32_t version) {
    return Call<void>(&Coordinator::Set, path, data, version);
  }
  Status Delete(const char* path) { return Call<void>(&Coordinator::Delete, path); }

  void OnConnection(bool connected) override { connections.push_back(connected); }
  void OnChanged(const std::string& path) override { changes.push_back(path); }

  std::unique_ptr<Coordinator> coordinator;
  std::vector<bool> connections;
  std::vector<std::string> changes;

 private:
  UringLoop* loop_;
};

template <typename T>
std::optional<Code> FailureOf(const Result<T>& result) {
  return result ? std::nullopt : std::optional(result.error().code);
}

// Java is slow to start, so the tests share a server. Each has a root of its own.
class RealZooKeeper : public testing::Test {
 protected:
  static void SetUpTestSuite() { server_.emplace(); }
  static void TearDownTestSuite() { server_.reset(); }

  std::unique_ptr<ZooKeeperUser> Connect(Duration timeout = 20s) {
    const std::string root = testing::UnitTest::GetInstance()->current_test_info()->name();
    auto user = std::make_unique<ZooKeeperUser>(
        *loop_, ZooKeeperOptions{server_->address() + "/deep/" + root, timeout});
    SPIN_CHECK(user->Becomes(true));
    return user;
  }

  // A short session may also time out merely because the machine is busy.
  static std::optional<Code> Insist(ZooKeeperUser& user, const std::function<Status()>& call) {
    std::optional<Code> failure = Code::kUnavailable;
    for (int tries = 0; tries < 20 && failure == Code::kUnavailable && user.Becomes(true);
         ++tries) {
      failure = FailureOf(call());
    }
    return failure;
  }

  static inline std::optional<ZooKeeperServer> server_;
  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
};

TEST_F(RealZooKeeper, ZnodesAreCreatedReadChangedAndDeleted) {
  const auto user = Connect();
  EXPECT_EQ(FailureOf(user->Get("/a")), Code::kNotFound);
  EXPECT_EQ(FailureOf(user->Create("/a/b")), Code::kNotFound);
  const std::string big = PatternedBytes(900 * kKiB, 1);
  ASSERT_TRUE(user->Create("/a", big));
  EXPECT_EQ(FailureOf(user->Create("/a")), Code::kExists);
  EXPECT_TRUE(user->Get("/a").value().data == big);
  EXPECT_EQ(FailureOf(user->Set("/a", "new", 7)), Code::kConflict);
  EXPECT_EQ(FailureOf(user->Set("/a", std::string(kMiB, 'x'), 0)), Code::kInvalid);
  ASSERT_TRUE(user->Set("/a", "", 0));
  EXPECT_EQ(user->Get("/a").value().data, "");
  EXPECT_EQ(user->Get("/a").value().version, 1);
  ASSERT_TRUE(user->Create("/a/z") && user->Create("/a/b"));
  EXPECT_EQ(user->List("/a").value(), (std::vector<std::string>{"b", "z"}));
  EXPECT_EQ(user->List("/").value(), std::vector<std::string>{"a"});
  EXPECT_EQ(FailureOf(user->Delete("/a")), Code::kConflict);
  EXPECT_TRUE(user->Delete("/a/b"));
  EXPECT_EQ(FailureOf(user->Delete("/a/b")), Code::kNotFound);
}

TEST_F(RealZooKeeper, WatchesFireOnceAndEphemeralsEndWithTheirOwner) {
  const auto watcher = Connect();
  auto owner = Connect();
  ASSERT_TRUE(owner->Create("/live") && owner->Create("/live/1", "", true));
  ASSERT_TRUE(watcher->Get("/live/1", true) && watcher->List("/live", true));
  ASSERT_TRUE(owner->Set("/live/1", "a", 0) && owner->Set("/live/1", "b", 1));
  EXPECT_EQ(watcher->Get("/live/1").value().data, "b");
  owner.reset();
  ASSERT_TRUE(Eventually(*loop_, [&] { return watcher->changes.size() >= 2; }));
  EXPECT_EQ(watcher->changes, (std::vector<std::string>{"/live/1", "/live"}));
  EXPECT_TRUE(watcher->List("/live").value().empty());
}

TEST_F(RealZooKeeper, CallsInFlightAreNotAnsweredAfterTheEnd) {
  for (int round = 0; round < 50; ++round) {
    const auto user = Connect();
    for (int call = 0; call < 20; ++call) {
      user->coordinator->Get("/", false, [](auto) { ADD_FAILURE() << "answered after its end"; });
    }
    usleep(10 * round);
  }
  RunFor(*loop_, 10ms);
}

TEST_F(RealZooKeeper, HungServerFailsCallsAndTheSessionIsReplaced) {
  const auto user = Connect(1s);
  auto leaver = Connect();
  Insist(*user, [&] { return user->Create("/mine", "", true); });
  server_->Freeze();
  leaver.reset();
  EXPECT_EQ(FailureOf(user->Get("/mine")), Code::kUnavailable);
  EXPECT_TRUE(user->Becomes(false));
  EXPECT_EQ(FailureOf(user->Create("/other")), Code::kUnavailable);
  const Instant deadline = loop_->Now() + 90s;
  // A server that woke before the session was given up could revive it.
  while (user->Get("/mine").error().message.find("it timed out") == std::string::npos) {
    ASSERT_LT(loop_->Now(), deadline) << "the session is never given up";
    RunFor(*loop_, 20ms);
  }
  server_->Thaw();
  while (FailureOf(user->Get("/mine")) != Code::kNotFound) {
    ASSERT_LT(loop_->Now(), deadline) << "the old session's znode is still there";
    RunFor(*loop_, 20ms);
  }
}

TEST_F(RealZooKeeper, SessionOutlastsARestartOfTheServer) {
  const auto user = Connect(60s);
  ASSERT_TRUE(user->Create("/mine", "kept", true));
  server_->Kill();
  ASSERT_TRUE(user->Becomes(false));
  server_->Start();
  ASSERT_TRUE(user->Becomes(true));
  EXPECT_EQ(user->Get("/mine").value().data, "kept");
  EXPECT_EQ(user->connections, (std::vector<bool>{true, false, true}));
}

TEST_F(RealZooKeeper, EmptiedServerGetsANewSessionWithoutAWordOnStandardError) {
  testing::internal::CaptureStderr();
  const auto user = Connect(3s);
  Insist(*user, [&] { return user->Create("/old"); });
  server_->Kill();
  EXPECT_TRUE(user->Becomes(false));
  server_->Wipe();
  server_->Start();
  EXPECT_EQ(Insist(*user, [&] { return user->Delete("/old"); }), Code::kNotFound);
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
}

TEST(ZooKeeperAddress, NamesServersAndARoot) {
  const auto parsed = ZooKeeperAddress::Parse("127.0.0.1:2181,[::1]:2182/a/b/").value();
  EXPECT_EQ(parsed.root, "/a/b");
  EXPECT_EQ(parsed.LookUp().value(), "127.0.0.1:2181,::1:2182");
  EXPECT_EQ(ZooKeeperAddress::Parse("z:1").value().root, "/spinnaker");
  EXPECT_EQ(ZooKeeperAddress::Parse("z:1/").value().root, "");
  for (const char* bad : {"", "z", "z:0", "z:1,", "/root", "z:1//a", "z:1/a/../b", "z:1/a,y:1/a",
                          "z:1/zookeeper", "z:1/a b"}) {
    EXPECT_EQ(FailureOf(ZooKeeperAddress::Parse(bad)), Code::kInvalid) << bad;
  }
}

}  // namespace
}  // namespace spinnaker
