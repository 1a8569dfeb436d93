#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/base/logging.h"
#include "engine/io/loop.h"
#include "tools/node/control/identity.h"

namespace spinnaker {

// Writes a node's identity file in the background, one write at a time.
class IdentitySaver {
 public:
  using Done = std::function<void(Status)>;

  // `format_saved` runs when format() has changed, ahead of those who wait for that write.
  IdentitySaver(Loop& loop, FileSystem& files, std::string data_dir, const Inspection& inspection,
                Task format_saved)
      : loop_(loop),
        files_(files),
        data_dir_(std::move(data_dir)),
        identity_(inspection.identity),
        format_(inspection.stored_format),
        format_saved_(std::move(format_saved)) {}

  // The version of the file on disk, which bars older releases from the data directory.
  [[nodiscard]] FormatVersion format() const { return format_; }

  // Call it a few times a second: it writes the file again for as long as that lacks the version of
  // the cluster map.
  void RetryFormat() {
    if (busy_ || format_ == identity_.member.map.format) {
      return;
    }
    Save([this](const Status& saved) {
      if (!saved && !std::exchange(warned_, true)) {
        Warn("{}; this node stays at format version {} until it can write that file",
             saved.error().message, Raw(format_));
      }
    });
  }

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
        lifetime_.Bind([this, status, format = identity_.member.map.format,
                        waiters = std::exchange(waiting_, {})] {
          if (*status && std::exchange(format_, format) != format) {
            format_saved_();
          }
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
  FormatVersion format_;
  const Task format_saved_;
  std::vector<Done> waiting_;
  bool busy_ = false;
  bool warned_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker
