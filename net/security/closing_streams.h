#pragma once

#include <list>
#include <memory>

#include "engine/io/loop.h"
#include "engine/io/network.h"

namespace spinnaker {

// Keeps streams open until their last few bytes are sent, since destroying a stream drops its
// output. Their number and their time are bounded. Belongs to one loop, and must not outlive it.
class ClosingStreams {
 public:
  explicit ClosingStreams(Loop& loop);
  ~ClosingStreams();

  // `stream` must have unsent output. Its input is dropped from now on.
  void Add(std::unique_ptr<Stream> stream);

 private:
  struct Entry;

  Loop& loop_;
  std::list<Entry> entries_;  // Oldest first.
};

}  // namespace spinnaker
