#pragma once

#include <memory>
#include <utility>

namespace spinnaker {

// Makes callbacks that do nothing once their owner is gone. Declare it as the owner's last member.
// A bound callback may be moved between threads, but must run on the owner's.
class Lifetime {
 public:
  Lifetime() = default;
  Lifetime(const Lifetime&) = delete;
  Lifetime& operator=(const Lifetime&) = delete;

  template <typename Callback>
  [[nodiscard]] auto Bind(Callback callback) const {
    return [alive = std::weak_ptr<char>(token_),
            callback = std::move(callback)](auto&&... arguments) mutable {
      if (!alive.expired()) {
        callback(std::forward<decltype(arguments)>(arguments)...);
      }
    };
  }

  // Disarms every callback that was bound so far.
  void Renew() { token_ = std::make_shared<char>(); }

 private:
  std::shared_ptr<char> token_ = std::make_shared<char>();
};

}  // namespace spinnaker
