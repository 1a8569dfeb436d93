#pragma once

#include <string>
#include <vector>

#include "tools/admin/cluster/cluster_survey.h"

namespace spinnaker {

// One sentence for each thing that is amiss, the gravest first.
struct Diagnosis {
  std::vector<std::string> problems;  // The cluster is healthy if there are none.
  std::vector<std::string> warnings;  // It is slower than it should be, and no less safe.
};

[[nodiscard]] Diagnosis Diagnose(const Survey& survey);

}  // namespace spinnaker
