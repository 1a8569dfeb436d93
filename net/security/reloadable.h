#pragma once

#include <memory>
#include <mutex>
#include <utility>

namespace spinnaker {

// The latest contents of a file, for all threads. It takes a lock, so it is asked for each
// connection and never for a request.
template <typename T>
class Reloadable {
 public:
  explicit Reloadable(T first) { Set(std::move(first)); }

  [[nodiscard]] std::shared_ptr<const T> Get() const {
    const std::lock_guard lock(mutex_);
    return current_;
  }

  void Set(T next) {
    std::shared_ptr<const T> other = std::make_shared<T>(std::move(next));
    const std::lock_guard lock(mutex_);
    current_.swap(other);
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const T> current_;
};

}  // namespace spinnaker
