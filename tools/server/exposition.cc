#include "tools/server/exposition.h"

#include <fmt/format.h>

#include <iterator>

namespace spinnaker {

Exposition::Series Exposition::Series::With(std::string_view label, std::string_view value) const {
  std::string labels = fmt::format("{}{}{}=\"", labels_, labels_.empty() ? "" : ",", label);
  for (const char letter : value) {
    labels.append(letter == '"' || letter == '\\' || letter == '\n' ? "\\" : "");
    labels.push_back(letter == '\n' ? 'n' : letter);
  }
  return {*page_, labels + '"'};
}

void Exposition::Series::Buckets(const char* name, const Histogram& histogram, Scale scale,
                                 const char* help) const {
  std::string& family = page_->Family(name, "histogram", help);
  double count = 0;
  for (size_t i = 0; i < Histogram::kBuckets; ++i) {
    count += static_cast<double>(histogram.buckets[i]);
    if (i >= scale.first_bucket && i <= scale.last_bucket) {
      const double bound = static_cast<double>(uint64_t{1} << i) / scale.divisor;
      With("le", fmt::to_string(bound)).Sample(family, name, "_bucket", count);
    }
  }
  With("le", "+Inf").Sample(family, name, "_bucket", count);
  Sample(family, name, "_sum", static_cast<double>(histogram.sum) / scale.divisor);
  Sample(family, name, "_count", count);
}

void Exposition::Series::Sample(std::string& family, std::string_view name, std::string_view suffix,
                                double value) const {
  fmt::format_to(std::back_inserter(family), "{}{}{} {}\n", name, suffix,
                 labels_.empty() ? "" : "{" + labels_ + "}", value);
}

std::string& Exposition::Family(const char* name, const char* type, const char* help) {
  std::string& family = families_[name];
  if (family.empty()) {
    family = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name, help, type);
  }
  return family;
}

std::string Exposition::Render() const {
  std::string page;
  for (const auto& [name, family] : families_) {
    page += family;
  }
  return page;
}

}  // namespace spinnaker
