#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

std::vector<const RarePath*>& RarePaths() {
  static std::vector<const RarePath*> paths;
  return paths;
}

}  // namespace

RarePath::RarePath(std::string_view name) noexcept : name_(name) { RarePaths().push_back(this); }

const std::vector<const RarePath*>& RarePath::All() { return RarePaths(); }

}  // namespace spinnaker
