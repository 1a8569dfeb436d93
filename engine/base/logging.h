#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <functional>
#include <string_view>

namespace spinnaker {

enum class Severity : uint8_t { kDebug, kInfo, kWarning, kError, kSilent };

using MessageSink = std::function<void(Severity, std::string_view)>;

// Sends messages of at least `threshold` to `sink`. Until then they are dropped, so a library
// stays quiet. Call it before any thread starts; the sink must be thread-safe.
void SetMessageSink(Severity threshold, MessageSink sink);

void EmitMessage(Severity severity, fmt::string_view format, fmt::format_args arguments);

template <typename... Args>
void Debug(fmt::format_string<Args...> format, Args&&... arguments) {
  EmitMessage(Severity::kDebug, format, fmt::make_format_args(arguments...));
}

template <typename... Args>
void Info(fmt::format_string<Args...> format, Args&&... arguments) {
  EmitMessage(Severity::kInfo, format, fmt::make_format_args(arguments...));
}

template <typename... Args>
void Warn(fmt::format_string<Args...> format, Args&&... arguments) {
  EmitMessage(Severity::kWarning, format, fmt::make_format_args(arguments...));
}

template <typename... Args>
void Alarm(fmt::format_string<Args...> format, Args&&... arguments) {
  EmitMessage(Severity::kError, format, fmt::make_format_args(arguments...));
}

}  // namespace spinnaker
