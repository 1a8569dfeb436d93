#include "engine/io/resolver.h"

#include <utility>

namespace spinnaker {

void Resolver::Resolve(const std::string& address, Answer answer) {
  const bool under_way = waiting_.contains(address);
  waiting_.emplace(address, std::move(answer));
  if (under_way) {
    return;
  }
  auto found = std::make_shared<Addresses>();
  Task finish = lifetime_.Bind([this, address, found] { Finish(address, *found); });
  const auto where = HostPort::Parse(address);
  if (!where) {
    *found = Fail(where.error());
  } else if (const auto numeric = NumericAddress(*where)) {
    *found = std::vector{*numeric};
  } else {
    loop_->Offload(
        Lane::kQuick, [found, name = *where] { *found = LookUpAddress(name); }, std::move(finish));
    return;
  }
  loop_->Defer(std::move(finish));
}

// An answer may ask again, or destroy the resolver.
void Resolver::Finish(const std::string& address, const Addresses& addresses) {
  std::vector<Answer> answers;
  const auto [first, last] = waiting_.equal_range(address);
  for (auto entry = first; entry != last; ++entry) {
    answers.push_back(std::move(entry->second));
  }
  waiting_.erase(first, last);
  for (const Answer& answer : answers) {
    answer(addresses);
  }
}

}  // namespace spinnaker
