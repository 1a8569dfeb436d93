#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace spinnaker {

enum class Code : uint8_t {
  kNotFound,
  kInvalid,      // Bad input or usage.
  kConflict,     // A version did not match.
  kUnavailable,  // Not done, and known not to have been applied.
  kUnknown,      // Perhaps applied.
  kExists,
  kCorrupt,  // Stored or received bytes are damaged.
  kIo,
  kNoSpace,
  kCold,  // The answer is on disk, and fetching it would block the loop.
};

// What the world did wrong. The message says what, where and what to do.
struct Error {
  Code code;
  std::string message;
};

template <typename T>
using Result = tl::expected<T, Error>;
using Status = Result<void>;

[[nodiscard]] inline tl::unexpected<Error> Fail(Error error) {
  return tl::unexpected<Error>(std::move(error));
}

[[nodiscard]] inline tl::unexpected<Error> Fail(Code code, std::string message) {
  return Fail(Error{code, std::move(message)});
}

// "`what`: No such file or directory", with the code that suits `error_number`.
[[nodiscard]] Error SystemError(std::string_view what, int error_number);

}  // namespace spinnaker

// Returns the error of a failed Result from the enclosing function.
#define SPIN_TRY(expression)                             \
  do {                                                   \
    if (auto&& spin_tried = (expression); !spin_tried) { \
      return ::spinnaker::Fail(spin_tried.error());      \
    }                                                    \
  } while (false)

#define SPIN_JOIN_TOKENS(a, b) a##b
#define SPIN_JOIN(a, b) SPIN_JOIN_TOKENS(a, b)

// SPIN_ASSIGN(auto file, Open(path)) unwraps a Result or returns its error.
#define SPIN_ASSIGN(target, expression)                                 \
  auto SPIN_JOIN(spin_result, __LINE__) = (expression);                 \
  if (!SPIN_JOIN(spin_result, __LINE__)) {                              \
    return ::spinnaker::Fail(SPIN_JOIN(spin_result, __LINE__).error()); \
  }                                                                     \
  target = *std::move(SPIN_JOIN(spin_result, __LINE__))
