#include "engine/base/logging.h"

#include <utility>

namespace spinnaker {
namespace {

struct MessageRoute {
  Severity threshold = Severity::kSilent;
  MessageSink sink;
};

MessageRoute& Route() {
  static MessageRoute route;
  return route;
}

}  // namespace

void SetMessageSink(Severity threshold, MessageSink sink) {
  Route() = {threshold, std::move(sink)};
}

void EmitMessage(Severity severity, fmt::string_view format, fmt::format_args arguments) {
  if (severity >= Route().threshold) {
    Route().sink(severity, fmt::vformat(format, arguments));
  }
}

}  // namespace spinnaker
