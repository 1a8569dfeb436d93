#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "engine/base/histogram.h"

namespace spinnaker {

// A page in Prometheus's text format. Samples may come in any order, and are grouped by name.
class Exposition {
 public:
  static constexpr const char* kContentType = "text/plain; version=0.0.4; charset=utf-8";

  // Which buckets of a Histogram are shown, and how many of its units make the one that is named.
  struct Scale {
    size_t first_bucket;
    size_t last_bucket;
    double divisor = 1;
  };

  // Adds samples with one set of labels.
  class Series {
   public:
    [[nodiscard]] Series With(std::string_view label, std::string_view value) const;

    void Counter(const char* name, auto value, const char* help) const {
      Sample(page_->Family(name, "counter", help), name, "", static_cast<double>(value));
    }
    void Gauge(const char* name, auto value, const char* help) const {
      Sample(page_->Family(name, "gauge", help), name, "", static_cast<double>(value));
    }
    void Buckets(const char* name, const Histogram& histogram, Scale scale, const char* help) const;

   private:
    friend class Exposition;
    Series(Exposition& page, std::string labels) : page_(&page), labels_(std::move(labels)) {}

    void Sample(std::string& family, std::string_view name, std::string_view suffix,
                double value) const;

    Exposition* page_;
    std::string labels_;
  };

  [[nodiscard]] Series Unlabelled() { return {*this, ""}; }
  [[nodiscard]] std::string Render() const;

 private:
  std::string& Family(const char* name, const char* type, const char* help);

  std::map<std::string, std::string> families_;
};

}  // namespace spinnaker
