#pragma once

#include <string>
#include <string_view>

// How Redis's types lie in rows, and the errors that commands of every type share.
namespace spinnaker::command {

// A row that has this column is a string, whatever else it has. Any other row is a hash.
inline constexpr std::string_view kStringColumn = "__string__";

inline constexpr std::string_view kWrongType =
    "WRONGTYPE Operation against a key holding the wrong kind of value";
inline constexpr std::string_view kNotAnInteger = "ERR value is not an integer or out of range";
inline constexpr std::string_view kNotAFloat = "ERR value is not a valid float";
inline constexpr std::string_view kSyntaxError = "ERR syntax error";
inline constexpr std::string_view kOverflow = "ERR increment or decrement would overflow";
inline constexpr std::string_view kHashNotAnInteger = "ERR hash value is not an integer";
inline constexpr std::string_view kReservedField =
    "ERR the field '__string__' is reserved for strings";
inline constexpr std::string_view kNotAVersion = "ERR version is not an integer or out of range";

[[nodiscard]] inline std::string VersionConflict(size_t index) {
  return "CONFLICT column " + std::to_string(index + 1) + " of the command has another version";
}

[[nodiscard]] inline std::string WrongArity(std::string_view name) {
  return std::string("ERR wrong number of arguments for '").append(name).append("' command");
}

}  // namespace spinnaker::command
