#include "engine/base/text.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>

#include "engine/base/cell.h"

namespace spinnaker {
namespace {

struct Unit {
  std::string_view name;
  double factor;
};

constexpr auto kSizeUnits = std::to_array<Unit>(
    {{"B", 1}, {"KiB", 0x1p10}, {"MiB", 0x1p20}, {"GiB", 0x1p30}, {"TiB", 0x1p40}});
constexpr auto kOtherSizeUnits = std::to_array<Unit>({{"", 1},
                                                      {"K", 0x1p10},
                                                      {"M", 0x1p20},
                                                      {"G", 0x1p30},
                                                      {"T", 0x1p40},
                                                      {"KB", 1e3},
                                                      {"MB", 1e6},
                                                      {"GB", 1e9},
                                                      {"TB", 1e12}});
constexpr auto kTimeUnits = std::to_array<Unit>({{"ns", 1}, {"us", 1e3}, {"ms", 1e6}, {"s", 1e9}});
constexpr auto kOtherTimeUnits = std::to_array<Unit>({{"m", 6e10}, {"min", 6e10}, {"h", 3.6e12}});

std::optional<int64_t> ParseQuantity(std::string_view text, std::span<const Unit> units,
                                     std::span<const Unit> other_units) {
  double number = 0;
  const auto [end, error] =
      std::from_chars(text.data(), text.data() + text.size(), number, std::chars_format::fixed);
  if (error != std::errc() || !std::isfinite(number) || number < 0) {
    return std::nullopt;
  }
  std::string_view suffix = text.substr(static_cast<size_t>(end - text.data()));
  suffix.remove_prefix(std::min(suffix.find_first_not_of(' '), suffix.size()));
  if (number == 0 && suffix.empty()) {
    return 0;
  }
  const auto same_letter = [](unsigned char a, unsigned char b) {
    return std::tolower(a) == std::tolower(b);
  };
  for (const std::span<const Unit> list : {units, other_units}) {
    for (const Unit& unit : list) {
      if (std::ranges::equal(suffix, unit.name, same_letter) && number * unit.factor < 0x1p62) {
        return std::llround(number * unit.factor);
      }
    }
  }
  return std::nullopt;
}

std::string FormatQuantity(double amount, std::span<const Unit> units) {
  Unit best = units.front();
  for (const Unit& unit : units) {
    if (std::abs(amount) >= unit.factor) {
      best = unit;
    }
  }
  const double number = amount / best.factor;
  return std::abs(number) >= 100 ? fmt::format("{:.0f}{}", number, best.name)
                                 : fmt::format("{:.3g}{}", number, best.name);
}

}  // namespace

Result<uint64_t> ParseSize(std::string_view text) {
  if (const auto bytes = ParseQuantity(text, kSizeUnits, kOtherSizeUnits)) {
    return static_cast<uint64_t>(*bytes);
  }
  return Fail(Code::kInvalid,
              fmt::format("'{}' is not a size; write one like 4096, 512KiB, 64MiB or 2GiB",
                          Printable(text)));
}

Result<Duration> ParseDuration(std::string_view text) {
  if (const auto nanoseconds = ParseQuantity(text, kTimeUnits, kOtherTimeUnits)) {
    return Duration(*nanoseconds);
  }
  return Fail(Code::kInvalid,
              fmt::format("'{}' is not a time; write one with a unit, like 250ms, 10s or 2m",
                          Printable(text)));
}

std::string FormatSize(uint64_t bytes) {
  return FormatQuantity(static_cast<double>(bytes), kSizeUnits);
}

std::string FormatDuration(Duration duration) {
  return FormatQuantity(static_cast<double>(duration.count()), kTimeUnits);
}

std::string Printable(std::string_view bytes) {
  std::string out;
  for (const char byte : bytes) {
    if (byte == '\\') {
      out += "\\\\";
    } else if (byte >= ' ' && byte <= '~') {
      out += byte;
    } else {
      out += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
    }
  }
  return out;
}

std::string DescribeRow(std::string_view row) {
  const std::optional<RowName> name = ParseRowKey(row);
  return name ? Printable(name->table) + "/" + Printable(name->key) : Printable(row);
}

}  // namespace spinnaker
