#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "engine/base/ids.h"

namespace spinnaker {

static_assert(std::endian::native == std::endian::little, "every format is little-endian");

template <typename T>
concept Scalar = std::is_integral_v<T> || std::is_enum_v<T>;

template <Scalar T>
[[nodiscard]] T LoadFixed(const char* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <Scalar T>
void StoreFixed(char* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

inline constexpr size_t kMaxVarintBytes = 10;

// LEB128. Gives its end.
template <Scalar T>
char* StoreVarint(char* to, T value) {
  auto rest = static_cast<uint64_t>(value);
  for (; rest >= 0x80; rest >>= 7) {
    *to++ = static_cast<char>(rest | 0x80);
  }
  *to++ = static_cast<char>(rest);
  return to;
}

// Appends fields to a string that it does not own.
class Encoder {
 public:
  explicit Encoder(std::string& out) : out_(&out) {}

  template <Scalar T>
  Encoder& Fixed(T value) {
    const auto bytes = std::bit_cast<std::array<char, sizeof value>>(value);
    return Append({bytes.data(), bytes.size()});
  }

  template <Scalar T>
  Encoder& Varint(T value) {
    if (const auto number = static_cast<uint64_t>(value); number < 0x80) {
      out_->push_back(static_cast<char>(number));
      return *this;
    }
    std::array<char, kMaxVarintBytes> bytes;
    return Append({bytes.data(), StoreVarint(bytes.data(), value)});
  }

  // A varint length, then the bytes.
  Encoder& Bytes(std::string_view bytes) { return Varint(bytes.size()).Append(bytes); }

  Encoder& Append(std::string_view bytes) {
    out_->append(bytes);
    return *this;
  }

  // A varint count, then each item as a varint or as bytes.
  template <typename T>
  Encoder& List(const std::vector<T>& items) {
    Varint(items.size());
    for (const T& item : items) {
      if constexpr (Scalar<T>) {
        Varint(item);
      } else {
        Bytes(item);
      }
    }
    return *this;
  }

  Encoder& Put(Lsn lsn) { return Varint(lsn.epoch).Varint(lsn.sequence); }
  Encoder& Put(Uuid id) { return Fixed(id.high).Fixed(id.low); }

 private:
  std::string* out_;
};

// Reads what an Encoder wrote, from bytes that nobody vouches for. After the first field that does
// not fit, every read gives zero or nothing, so a caller checks ok() once, at the end.
class Decoder {
 public:
  explicit Decoder(std::string_view in) : in_(in) {}

  template <Scalar T>
  T Fixed() {
    static_assert(!std::is_same_v<T, bool>, "not every byte is a bool; use Varint<bool>()");
    const std::string_view bytes = Take(sizeof(T));
    return bytes.empty() ? T{} : LoadFixed<T>(bytes.data());
  }

  // Fails on a value that does not fit in T.
  template <Scalar T = uint64_t>
  T Varint() {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !in_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(in_.front());
      in_.remove_prefix(1);
      value |= static_cast<uint64_t>(byte & 0x7F) << shift;
      if (byte < 0x80) {
        if (static_cast<uint64_t>(static_cast<T>(value)) == value) {
          return static_cast<T>(value);
        }
        break;
      }
    }
    Reject();
    return T{};
  }

  // An enumerator from 0 to `last`.
  template <typename Enum>
  Enum Choice(Enum last) {
    const auto value = Varint<Enum>();
    if (value > last) {
      Reject();
      return Enum{};
    }
    return value;
  }

  // The length of a list whose items take a byte or more each, so it is safe to loop over.
  size_t Count() {
    const auto count = Varint<size_t>();
    if (count > in_.size()) {
      Reject();
      return 0;
    }
    return count;
  }

  std::string_view Bytes() { return Take(Varint<size_t>()); }

  std::string_view Take(size_t size) {
    if (size > in_.size()) {
      Reject();
      return {};
    }
    const std::string_view bytes(in_.data(), size);
    in_.remove_prefix(size);
    return bytes;
  }

  template <typename T>
  std::vector<T> List() {
    std::vector<T> items;
    for (size_t left = Count(); left > 0 && ok_; --left) {
      if constexpr (Scalar<T>) {
        items.push_back(Varint<T>());
      } else {
        items.emplace_back(Bytes());
      }
    }
    return items;
  }

  Lsn GetLsn() { return {Varint<Epoch>(), Varint()}; }
  Uuid GetUuid() { return {Fixed<uint64_t>(), Fixed<uint64_t>()}; }

  void Reject() {
    ok_ = false;
    in_ = {};
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] bool empty() const { return in_.empty(); }
  [[nodiscard]] std::string_view rest() const { return in_; }

 private:
  std::string_view in_;
  bool ok_ = true;
};

}  // namespace spinnaker
