#pragma once

#include <forward_list>
#include <string>

#include "engine/base/record.h"

namespace spinnaker::command {

// What evaluating an operation gives. The mutations' views point into the request or into `values`.
struct Effects {
  void Clear() {
    write.result = WriteResult::kApplied;
    write.number = 0;
    write.mutations.clear();
    write.reply = {};
    reply.clear();
    values.clear();
  }

  // Frees what a large operation took.
  void Shrink() {
    constexpr size_t kKeptBytes = 16384;
    values.clear();
    if (reply.capacity() + write.mutations.capacity() * sizeof(Mutation) > kKeptBytes) {
      write = Write();
      std::string().swap(reply);
    }
  }

  Write write;        // Its mutations and its result.
  std::string reply;  // A command's.
  std::forward_list<std::string> values;
};

}  // namespace spinnaker::command
