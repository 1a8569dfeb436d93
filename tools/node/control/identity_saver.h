#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "tools/node/control/identity.h"

namespace spinnaker {

// Writes a node's identity file in the background, one write at a time.
class IdentitySaver {
 public:
  using Done = std::function<void(Status)>;

  IdentitySaver(Loop& loop, FileSystem& files, std::string data_dir, const Identity& identity)
      : loop_(loop), files_(files), data_dir_(std::move(data_dir)), identity_(identity) {}

  // `done` runs once the identity as it is now, or later, has been written.
  void Save(Done done) {
    waiting_.push_back(std::move(done));
    if (!std::exchange(busy_, true)) {
      Write();
    }
  }

 private:
  void Write() {
    const auto status = std::make_shared<Status>();
    loop_.Offload(
        Lane::kQuick,
        [status, &files = files_, data_dir = data_dir_, identity = identity_] {
          *status = SaveIdentity(files, data_dir, identity);
        },
        lifetime_.Bind([this, status, waiters = std::exchange(waiting_, {})] {
          for (const Done& done : waiters) {
            done(*status);
          }
          busy_ = !waiting_.empty();
          if (busy_) {
            Write();
          }
        }));
  }

  Loop& loop_;
  FileSystem& files_;
  const std::string data_dir_;
  const Identity& identity_;
  std::vector<Done> waiting_;
  bool busy_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker
