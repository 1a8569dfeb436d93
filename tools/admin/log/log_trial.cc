#include "tools/admin/log/log_trial.h"

#include <algorithm>
#include <deque>
#include <utility>

#include "engine/base/coding.h"
#include "engine/log/batch.h"
#include "engine/log/entry.h"

namespace spinnaker {
namespace {

class TrialDriver final : public Log::Observer {
 public:
  TrialDriver(UringLoop& loop, const LogOptions& options) : loop_(loop), options_(options) {
    // What is left of the batch has room for a note of progress, but not for a fragment.
    record_.resize(options.batch_bytes - wal::kBatchHeaderBytes - wal::kMaxEntryFieldBytes - 12);
    std::ranges::generate(record_, [&] { return static_cast<char>(loop.Random()); });
  }

  Result<LogTrial> Run(BlockDevice& device, Duration length) {
    SPIN_ASSIGN(Log::Opened opened, Log::Open(loop_, device, options_, {{kRange, {}}}, *this));
    log_ = opened.log.get();
    RunPhase(options_.writes_in_flight, length / 2);
    std::vector<Duration> latencies = std::exchange(latencies_, {});
    const Instant start = loop_.Now();
    RunPhase(options_.writes_in_flight + kQueuedRecords, length / 2);
    const double seconds = std::chrono::duration<double>(loop_.Now() - start).count();
    finished_ = true;

    // No write may still be in flight when the device is formatted again.
    const LogTicket last = log_->Force();
    loop_.RunUntil([&] { return !status_ || forced_ >= last; });
    SPIN_TRY(status_);

    LogTrial trial{options_, static_cast<double>(latencies_.size()) / seconds};
    trial.bytes_per_second = trial.writes_per_second * static_cast<double>(options_.batch_bytes);
    Summarise(latencies, trial);
    return trial;
  }

 private:
  static constexpr RangeId kRange{1};
  static constexpr size_t kQueuedRecords = 3;

  void RunPhase(size_t window, Duration length) {
    window_ = window;
    deadline_ = loop_.Now() + length;
    Refill();
    loop_.RunUntil([&] {
      return !status_ || (outstanding_.empty() && !latencies_.empty() && loop_.Now() >= deadline_);
    });
  }

  void Refill() {
    while (outstanding_.size() < window_ && log_->HasRoom()) {
      const Instant now = loop_.Now();
      if (now >= deadline_ && latencies_.size() + outstanding_.size() > 0) {
        return;
      }
      std::ranges::copy(EncodeRecord({Epoch{1}, ++appended_}, RecordKind::kWrite), record_.begin());
      StoreFixed(record_.data(), static_cast<uint32_t>(record_.size()));
      outstanding_.emplace_back(log_->Append(kRange, RecordView(record_)), now);
    }
  }

  void OnForced(LogTicket through) override {
    forced_ = through;
    const Instant now = loop_.Now();
    for (; !outstanding_.empty() && outstanding_.front().first <= through;
         outstanding_.pop_front()) {
      latencies_.push_back(now - outstanding_.front().second);
    }
    Refill();
  }

  void OnPinned(RangeId range, Sequence /*through*/) override {
    if (!finished_) {
      log_->Release(range, appended_ - outstanding_.size());
    }
  }

  void OnRoom() override { Refill(); }
  void OnFailed(const Error& error) override { status_ = Fail(error); }

  static void Summarise(std::vector<Duration>& latencies, LogTrial& trial) {
    std::ranges::sort(latencies);
    trial.p50 = latencies[latencies.size() / 2];
    trial.p99 = latencies[latencies.size() * 99 / 100];
    trial.max = latencies.back();
    auto from = latencies.begin();
    for (Duration octave = std::chrono::microseconds(2); from != latencies.end(); octave *= 2) {
      for (const Duration below : {octave, octave * 3 / 2}) {
        const auto to = std::lower_bound(from, latencies.end(), below);
        if (to != latencies.begin() && from != latencies.end()) {
          trial.histogram.push_back({below, static_cast<uint64_t>(to - from)});
        }
        from = to;
      }
    }
  }

  UringLoop& loop_;
  LogOptions options_;
  std::string record_;
  Log* log_ = nullptr;
  size_t window_ = 0;
  Instant deadline_;
  bool finished_ = false;
  Sequence appended_ = 0;
  LogTicket forced_ = 0;
  std::deque<std::pair<LogTicket, Instant>> outstanding_;
  std::vector<Duration> latencies_;
  Status status_;
};

}  // namespace

Result<LogTrial> RunLogTrial(UringLoop& loop, BlockDevice& device, const LogOptions& options,
                             Duration length) {
  return TrialDriver(loop, options).Run(device, length);
}

}  // namespace spinnaker
