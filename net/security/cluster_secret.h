#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/base/result.h"

namespace spinnaker {

// What the nodes of a cluster know and nobody else does. There may be several at once, so that one
// can replace another node by node: the first makes proofs, and a proof by any is accepted.
class ClusterSecret {
 public:
  explicit ClusterSecret(std::vector<std::string> keys) : keys_(std::move(keys)) {}

  // A private file with one on each line.
  static Result<ClusterSecret> Load(const std::string& path);

  [[nodiscard]] std::string Prove(std::string_view claim) const;
  [[nodiscard]] bool Accepts(std::string_view claim, std::string_view proof) const;

 private:
  std::vector<std::string> keys_;
};

}  // namespace spinnaker
