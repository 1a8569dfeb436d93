#include "engine/store/warmer.h"

#include <algorithm>

#include "engine/base/rare_path.h"
#include "engine/store/background.h"

namespace spinnaker {
namespace {

constexpr size_t kMostFetches = 16;
constexpr size_t kScanAheadBytes = 256 * kKiB;

// A request that has been cold many times is wide, so it reads further ahead each time.
size_t BytesAhead(const Warmer::Miss& miss, size_t tries) {
  constexpr size_t kNarrowTries = 4;
  const size_t wide = tries < kNarrowTries ? 0 : kKiB << std::min<size_t>(tries, 11);
  return std::max(wide, miss.sequential ? kScanAheadBytes : 0);
}

}  // namespace

void Warmer::Fetch(std::vector<Miss> misses, Task task) {
  Job job{std::move(misses), std::move(task)};
  if (running_) {
    // It holds memory while it waits, so it goes first, once its task is done using pins.
    job.tries = running_->used->empty() ? 0 : running_->tries + 1;
    job.inherited = running_->used;
    waiting_.push_front(std::move(job));
  } else {
    waiting_.push_back(std::move(job));
    StartJobs();
  }
}

const Warmer::Pin* Warmer::UsePin(Place place) {
  const auto found = running_->pins.find(place);
  if (found == running_->pins.end()) {
    return nullptr;
  }
  running_->used->insert(*found);
  return found->second.get();
}

void Warmer::StartJobs() {
  while (!waiting_.empty() && started_jobs_ < kMostFetches &&
         (started_jobs_ == 0 || started_bytes_ < budget_bytes_)) {
    Job job = std::move(waiting_.front());
    waiting_.pop_front();
    for (const Miss& miss : job.misses) {
      job.bytes += miss.block.size;
    }
    if (job.inherited) {
      for (const auto& [place, pin] : *job.inherited) {
        job.bytes += pin->miss.block.size;
      }
    }
    ++started_jobs_;
    started_bytes_ += job.bytes;

    auto work = [misses = std::move(job.misses), tries = job.tries] {
      for (const Miss& miss : misses) {
        if (const TablePtr table = miss.table.lock()) {
          table->file()->Prefetch(miss.block.offset, miss.block.size + BytesAhead(miss, tries));
        }
      }
      Pins pins;
      for (const Miss& miss : misses) {
        if (const TablePtr table = miss.table.lock()) {
          auto pin = std::make_shared<Pin>(Pin{miss});
          pin->status = table->Read(miss.block.offset, miss.block.size, pin->stored);
          pins.emplace(Place(table.get(), miss.block.offset), std::move(pin));
        }
      }
      return pins;
    };
    InBackground(
        *loop_, Lane::kQuick, lifetime_, std::move(work),
        [this, job = std::move(job)](Pins pins) mutable { Run(std::move(job), std::move(pins)); });
  }
}

void Warmer::Run(Job job, Pins fetched) {
  SPIN_RARE("store.cold_read");
  if (job.inherited) {
    fetched.insert(job.inherited->begin(), job.inherited->end());
  }
  const bool too_many = job.bytes > std::max(budget_bytes_, 2 * kMaxRequestBytes);
  running_ = std::make_unique<Running>(Running{std::move(fetched), job.tries, too_many});
  job.task();
  if (job.bytes > kMiB) {
    Discard(*loop_, std::move(running_->pins));
  }
  running_.reset();
  --started_jobs_;
  started_bytes_ -= job.bytes;
  StartJobs();
}

}  // namespace spinnaker
