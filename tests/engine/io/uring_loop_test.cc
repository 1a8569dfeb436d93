#include "engine/io/uring_loop.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <array>
#include <csignal>
#include <future>
#include <thread>

#include "tests/engine/io/real_loop.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

struct TestPipe {
  TestPipe() { SPIN_CHECK(pipe2(ends.data(), O_CLOEXEC) == 0); }
  TestPipe(const TestPipe&) = delete;
  TestPipe& operator=(const TestPipe&) = delete;
  ~TestPipe() {
    close(ends[0]);
    close(ends[1]);
  }

  void Put() const { SPIN_CHECK(write(ends[1], "x", 1) == 1); }
  void Take() const {
    char byte = 0;
    SPIN_CHECK(read(ends[0], &byte, 1) == 1);
  }

  std::array<int, 2> ends{};
};

struct CountedOperation : UringLoop::Operation {
  void OnComplete(int outcome, uint32_t /*flags*/) override {
    result = outcome;
    ++*completions;
  }

  std::shared_ptr<int> completions = std::make_shared<int>(0);
  int result = 0;
  char byte = 0;
};

// What Create() says on a thread whose own seccomp filter fails io_uring_setup, as Docker's does.
std::string RefusalWith(int error_number) {
  std::string message;
  std::thread([&] {
    std::array<sock_filter, 4> rules{{
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | static_cast<uint32_t>(error_number)),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    }};
    const sock_fprog program{rules.size(), rules.data()};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0) {
      const auto loop = UringLoop::Create();
      message = loop ? "no refusal" : loop.error().message;
    }
  }).join();
  return message;
}

TEST(UringLoop, RefusalNamesTheRemedy) {
  const std::string forbidden = RefusalWith(EPERM);
  if (forbidden.empty()) {
    GTEST_SKIP() << "this kernel has no seccomp filters";
  }
  EXPECT_NE(forbidden.find("kernel.io_uring_disabled=0"), std::string::npos) << forbidden;
  EXPECT_NE(RefusalWith(ENOSYS).find("Linux 5.11"), std::string::npos);
  EXPECT_NE(RefusalWith(ENOMEM).find("ulimit -l"), std::string::npos);
}

TEST(UringLoop, TimersFireInOrderAndNeverEarly) {
  const auto loop = NewRealLoop();
  const Instant start = loop->Now();
  std::string order;
  loop->After(-1s, [&] { order += 'a'; });
  loop->After(1ms, [&] { order += 'b'; });
  loop->Cancel(loop->After(2ms, [&] { order += 'x'; }));
  loop->After(10ms, [&] { order += 'c'; });
  loop->After(Duration::max(), [&] { order += 'y'; });
  ASSERT_TRUE(Eventually(*loop, [&] { return order.size() >= 3; }));
  EXPECT_EQ(order, "abc");
  EXPECT_GE(loop->Now() - start, 10ms);
}

TEST(UringLoop, CancellingAFiredTimerSparesItsSuccessor) {
  const auto loop = NewRealLoop();
  int fired = 0;
  const TimerId first = loop->After(0ms, [&] { ++fired; });
  ASSERT_TRUE(Eventually(*loop, [&] { return fired == 1; }));
  loop->After(0ms, [&] { ++fired; });
  loop->Cancel(first);
  loop->Cancel(TimerId{});
  EXPECT_TRUE(Eventually(*loop, [&] { return fired == 2; }));
}

TEST(UringLoop, TurnRunsCompletionsTimersDeferredTasksAndThenSends) {
  const auto loop = NewRealLoop();
  const TestPipe pipe;
  pipe.Put();
  std::string order;
  loop->After(0ms, [&] { order += 't'; });
  const auto watch = loop->WatchReadable(pipe.ends[0], [&] {
    pipe.Take();
    order += 'c';
    loop->BeforeSubmit([&] { order += 's'; });
    loop->Defer([&] {
      order += 'd';
      loop->Defer([&] { order += 'e'; });
    });
  });
  ASSERT_TRUE(Eventually(*loop, [&] { return !order.empty(); }));
  EXPECT_EQ(order, "ctdes");
}

TEST(UringLoop, InputThatCameDuringAPauseIsDeliveredBeforeTimers) {
  const auto loop = NewRealLoop();
  const std::array<TestPipe, 100> pipes;
  std::vector<std::unique_ptr<UringLoop::Watch>> watches;
  watches.reserve(pipes.size());
  size_t heard = 0;
  for (const TestPipe& pipe : pipes) {
    watches.push_back(loop->WatchReadable(pipe.ends[0], [&] {
      pipe.Take();
      ++heard;
    }));
  }
  std::optional<size_t> heard_at_timeout;
  // A posted task runs between a turn's completions and its timers: the worst place to pause.
  loop->Post([&] {
    loop->After(1ms, [&] { heard_at_timeout = heard; });
    for (const TestPipe& pipe : pipes) {
      pipe.Put();
    }
    std::this_thread::sleep_for(50ms);
  });
  ASSERT_TRUE(Eventually(*loop, [&] { return heard_at_timeout.has_value(); }));
  EXPECT_EQ(heard_at_timeout, pipes.size());
}

TEST(UringLoop, WatchIsLevelTriggeredAndMayEndItself) {
  const auto loop = NewRealLoop();
  const TestPipe pipe;
  pipe.Put();
  int calls = 0;
  std::unique_ptr<UringLoop::Watch> watch;
  watch = loop->WatchReadable(pipe.ends[0], [&] {
    if (++calls == 3) {
      watch.reset();
    }
  });
  ASSERT_TRUE(Eventually(*loop, [&] { return !watch; }));
  RunFor(*loop, 5ms);
  EXPECT_EQ(calls, 3);
}

TEST(UringLoop, ManyRequestsOfATurnCostOneSystemCall) {
  const auto loop = NewRealLoop();
  const auto operations = std::make_shared<std::array<CountedOperation, 100>>();
  for (CountedOperation& operation : *operations) {
    io_uring_prep_nop(loop->Prepare(operation, operations));
  }
  ASSERT_TRUE(Eventually(*loop, [&] { return operations.use_count() == 1; }));
  EXPECT_EQ(loop->system_calls(), 1);
}

TEST(UringLoop, TurnMayMakeMoreRequestsThanTheRingsHold) {
  const auto loop = NewRealLoop({.one_thread = true, .queue_entries = 4});
  const auto operations = std::make_shared<std::array<CountedOperation, 1000>>();
  for (CountedOperation& operation : *operations) {
    io_uring_prep_nop(loop->Prepare(operation, operations));
  }
  ASSERT_TRUE(Eventually(*loop, [&] { return operations.use_count() == 1; }));
  for (const CountedOperation& operation : *operations) {
    ASSERT_EQ(*operation.completions, 1);
  }
}

TEST(UringLoop, AbortedRequestCompletes) {
  const auto loop = NewRealLoop();
  const TestPipe pipe;
  const auto read = std::make_shared<CountedOperation>();
  io_uring_prep_read(loop->Prepare(*read, read), pipe.ends[0], &read->byte, 1, 0);
  RunFor(*loop, 1ms);
  loop->Abort(*read);
  ASSERT_TRUE(Eventually(*loop, [&] { return !read->in_flight(); }));
  EXPECT_TRUE(read->result == -ECANCELED || read->result == -EINTR) << read->result;
}

TEST(UringLoop, DestructionReleasesEverythingAndRunsNothing) {
  auto loop = NewRealLoop();
  const TestPipe pipe;
  auto read = std::make_shared<CountedOperation>();
  const std::shared_ptr<int> calls = read->completions;
  io_uring_prep_read(loop->Prepare(*read, read), pipe.ends[0], &read->byte, 1, 0);
  read.reset();
  RunFor(*loop, 1ms);
  loop->After(0ms, [calls] { ++*calls; });
  loop->Defer([calls] { ++*calls; });
  loop->Post([calls] { ++*calls; });
  loop->Offload(Lane::kBulk, [calls] { std::this_thread::sleep_for(5ms); }, [calls] { ++*calls; });
  loop.reset();
  EXPECT_EQ(*calls, 0);
  EXPECT_EQ(calls.use_count(), 1);
}

TEST(UringLoop, NoPostFromAnotherThreadIsMissed) {
  const auto loop = NewRealLoop();
  std::atomic<int> ran = 0;
  std::thread poster([&] {
    for (int i = 0; i < 2000; ++i) {
      loop->Post([&] {
        ++ran;
        ran.notify_one();
      });
      ran.wait(i);  // So that each post races with the loop's going to sleep.
    }
    loop->Stop();
  });
  loop->Run();
  poster.join();
  EXPECT_EQ(ran, 2000);
}

TEST(UringLoop, LongBulkWorkDelaysNoOtherWork) {
  const auto loop = NewRealLoop();
  std::promise<void> release;
  int finished = 0;
  loop->Offload(
      Lane::kBulk, [gate = release.get_future().share()] { gate.wait(); }, [&] { ++finished; });
  for (const Lane lane : {Lane::kQuick, Lane::kFlush, Lane::kBulk}) {
    loop->Offload(lane, [] {}, [&] { ++finished; });
  }
  EXPECT_TRUE(Eventually(*loop, [&] { return finished == 3; }));
  release.set_value();
  EXPECT_TRUE(Eventually(*loop, [&] { return finished == 4; }));
}

TEST(UringLoop, BulkWorkRunsAndDiesOnAQuietThreadOfLowerPriority) {
  const auto loop = NewRealLoop();
  sigset_t blocked;
  int niceness = 0;
  std::thread::id destroyed_on = std::this_thread::get_id();
  std::shared_ptr<void> tracer(nullptr, [&](void*) { destroyed_on = std::this_thread::get_id(); });
  bool done = false;
  loop->Offload(
      Lane::kBulk,
      [&, tracer = std::move(tracer)] {
        pthread_sigmask(SIG_SETMASK, nullptr, &blocked);
        niceness = getpriority(PRIO_PROCESS, 0);
      },
      [&] { done = true; });
  ASSERT_TRUE(Eventually(*loop, [&] { return done; }));
  EXPECT_NE(destroyed_on, std::this_thread::get_id());
  EXPECT_EQ(sigismember(&blocked, SIGTERM), 1);
  EXPECT_EQ(sigismember(&blocked, SIGBUS), 0);
  EXPECT_EQ(niceness, std::min(getpriority(PRIO_PROCESS, 0) + 10, 19));
}

}  // namespace
}  // namespace spinnaker
