// The only file that compiles spdlog.
#include "tools/common/message_log.h"

#include <poll.h>
#include <spdlog/async_logger.h>
#include <spdlog/details/null_mutex.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <climits>
#include <csignal>

#include "engine/base/ids.h"

namespace spinnaker {
namespace {

// Unlike spdlog's own sink, it can be told to give up on a reader that has stopped.
class StandardErrorSink : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  void CountDropsOf(spdlog::details::thread_pool& queue) { queue_ = &queue; }
  void Close() { closing_ = true; }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    if (const size_t dropped = queue_->overrun_counter(); dropped != dropped_) {
      Write(fmt::format("({} messages were dropped: standard error was not being read)\n",
                        dropped - dropped_));
      dropped_ = dropped;
    }
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    Write({line.data(), line.size()});
  }

  void flush_() override {}

  void Write(std::string_view text) {
    while (!text.empty() && !abandoned_) {
      pollfd output{STDERR_FILENO, POLLOUT, 0};
      const bool closing = closing_;
      if (poll(&output, 1, 250) <= 0) {
        abandoned_ = closing;
        continue;
      }
      const ssize_t written =
          write(STDERR_FILENO, text.data(), std::min<size_t>(text.size(), PIPE_BUF));
      if (written < 0 && errno != EINTR && errno != EAGAIN) {
        return;
      }
      text.remove_prefix(static_cast<size_t>(std::max<ssize_t>(written, 0)));
    }
  }

  spdlog::details::thread_pool* queue_ = nullptr;
  size_t dropped_ = 0;
  std::atomic<bool> closing_ = false;
  bool abandoned_ = false;
};

// A thread that takes no signal: they are the main thread's business.
std::shared_ptr<spdlog::details::thread_pool> StartMessageThread() {
  constexpr size_t kQueuedMessages = 2048;
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  auto queue = std::make_shared<spdlog::details::thread_pool>(kQueuedMessages, 1);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return queue;
}

}  // namespace

struct MessageLog::Writer {
  std::shared_ptr<StandardErrorSink> sink = std::make_shared<StandardErrorSink>();
  std::shared_ptr<spdlog::details::thread_pool> queue = StartMessageThread();
  std::shared_ptr<spdlog::logger> logger = std::make_shared<spdlog::async_logger>(
      "", sink, queue, spdlog::async_overflow_policy::overrun_oldest);
};

MessageLog::MessageLog(Severity threshold) : writer_(std::make_unique<Writer>()) {
  writer_->sink->CountDropsOf(*writer_->queue);
  writer_->logger->set_pattern("%Y-%m-%dT%H:%M:%S.%fZ %l: %v", spdlog::pattern_time_type::utc);
  writer_->logger->set_level(spdlog::level::debug);
  SetMessageSink(threshold, [logger = writer_->logger](Severity severity, std::string_view text) {
    constexpr std::array kLevels = {spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                                    spdlog::level::err};
    logger->log(kLevels.at(Raw(severity)), spdlog::string_view_t(text.data(), text.size()));
  });
}

MessageLog::~MessageLog() {
  SetMessageSink(Severity::kSilent, nullptr);
  writer_->sink->Close();
}

}  // namespace spinnaker
