#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/host_port.h"
#include "engine/base/result.h"

namespace spinnaker {

// An IPv4 or IPv6 address with a port, as the kernel takes it.
struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t length = sizeof storage;

  static SocketAddress From(const sockaddr& address);

  [[nodiscard]] sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  [[nodiscard]] uint16_t port() const;
  void set_port(uint16_t port);
  [[nodiscard]] bool is_wildcard() const;
  [[nodiscard]] std::string ToString() const;
};

// Nothing if the host is a name. Never blocks.
[[nodiscard]] std::optional<SocketAddress> NumericAddress(const HostPort& where);

// One address or more, IPv4 first. Blocks if the host is a name.
Result<std::vector<SocketAddress>> LookUpAddress(const HostPort& where);

}  // namespace spinnaker
