#include <iostream>
#include <string>

#include "net/client/client.h"

spinnaker::Result<long> Increment(const spinnaker::Client& client) {
  while (true) {
    SPIN_ASSIGN(const spinnaker::Cell cell, client.Get("visits", "count"));
    const long next = (cell.exists() ? std::stol(cell.value) : 0) + 1;
    const auto put = client.ConditionalPut("visits", "count", std::to_string(next), cell.version);
    if (put || put.error().code != spinnaker::Code::kConflict) {
      return put.map([&](spinnaker::Version) { return next; });
    }
  }
}

int main(int argc, char** argv) {
  const auto count =
      spinnaker::Client::Open({.nodes = {argv + 1, argv + argc}}).and_then(Increment);
  if (!count) {
    std::cerr << count.error().message << '\n';
    return 1;
  }
  std::cout << *count << '\n';
}
