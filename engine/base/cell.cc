#include "engine/base/cell.h"

namespace spinnaker {
namespace {

constexpr std::string_view kPartEnd("\x00\x01", 2);

void AppendEscaped(std::string& out, std::string_view part) {
  for (size_t zero = part.find('\0'); zero != std::string_view::npos; zero = part.find('\0')) {
    out.append(part.substr(0, zero + 1)).push_back('\xFF');
    part.remove_prefix(zero + 1);
  }
  out.append(part);
}

// The offset just past the part that starts at `from`, or npos if it is malformed.
size_t SkipPart(std::string_view bytes, size_t from) {
  while (true) {
    const size_t zero = bytes.find('\0', from);
    if (zero == std::string_view::npos || zero + 1 == bytes.size()) {
      return std::string_view::npos;
    }
    from = zero + 2;
    if (bytes[zero + 1] != '\xFF') {
      return bytes[zero + 1] == kPartEnd[1] ? from : std::string_view::npos;
    }
  }
}

std::string Unescape(std::string_view part) {
  part.remove_suffix(kPartEnd.size());
  std::string out;
  for (size_t i = 0; i < part.size(); i += part[i] == '\0' ? 2 : 1) {
    out.push_back(part[i]);
  }
  return out;
}

}  // namespace

void AppendRowKey(std::string& out, std::string_view table, std::string_view key) {
  AppendEscaped(out, table);
  out.append(kPartEnd);
  AppendEscaped(out, key);
  out.append(kPartEnd);
}

std::string RowKey(std::string_view table, std::string_view key) {
  std::string row;
  AppendRowKey(row, table, key);
  return row;
}

std::string CellKey(std::string_view row, std::string_view column) {
  std::string key;
  key.reserve(row.size() + 1 + column.size());
  key.append(row).append(1, kColumnTag).append(column);
  return key;
}

std::string RowKeyPrefix(std::string_view table, std::string_view key_prefix) {
  std::string prefix = RowKey(table, key_prefix);
  prefix.resize(prefix.size() - kPartEnd.size());
  return prefix;
}

std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix.substr(0, prefix.find_last_not_of('\xFF') + 1));
  if (!end.empty()) {
    end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
  }
  return end;
}

std::string_view RowOf(std::string_view cell_key) {
  const size_t end = SkipPart(cell_key, SkipPart(cell_key, 0));
  return end == std::string_view::npos ? std::string_view() : cell_key.substr(0, end);
}

std::optional<RowName> ParseRowKey(std::string_view row) {
  const size_t key_start = SkipPart(row, 0);
  if (SkipPart(row, key_start) != row.size()) {
    return std::nullopt;
  }
  return RowName{Unescape(row.substr(0, key_start)), Unescape(row.substr(key_start))};
}

}  // namespace spinnaker
