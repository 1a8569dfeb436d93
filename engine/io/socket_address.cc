#include "engine/io/socket_address.h"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace spinnaker {
namespace {

Result<std::vector<SocketAddress>> GetAddressInfo(const HostPort& where, int flags) {
  addrinfo hints{};
  hints.ai_flags = flags | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* list = nullptr;
  const int error =
      getaddrinfo(where.host.c_str(), std::to_string(where.port).c_str(), &hints, &list);
  if (error != 0) {
    return Fail(Code::kUnavailable, fmt::format("cannot find host {}: {}; check its spelling",
                                                where.host, gai_strerror(error)));
  }
  std::vector<SocketAddress> addresses;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    addresses.push_back(SocketAddress::From(*entry->ai_addr));
  }
  freeaddrinfo(list);
  std::ranges::stable_partition(
      addresses, [](const SocketAddress& address) { return address.storage.ss_family == AF_INET; });
  return addresses;
}

}  // namespace

SocketAddress SocketAddress::From(const sockaddr& address) {
  SocketAddress copy;
  copy.length = address.sa_family == AF_INET6 ? sizeof(sockaddr_in6) : sizeof(sockaddr_in);
  std::memcpy(&copy.storage, &address, copy.length);
  return copy;
}

uint16_t SocketAddress::port() const {
  return ntohs(storage.ss_family == AF_INET6
                   ? reinterpret_cast<const sockaddr_in6*>(&storage)->sin6_port
                   : reinterpret_cast<const sockaddr_in*>(&storage)->sin_port);
}

void SocketAddress::set_port(uint16_t port) {
  (storage.ss_family == AF_INET6 ? reinterpret_cast<sockaddr_in6*>(&storage)->sin6_port
                                 : reinterpret_cast<sockaddr_in*>(&storage)->sin_port) =
      htons(port);
}

bool SocketAddress::is_wildcard() const {
  const std::string text = ToString();
  return text.starts_with("0.0.0.0:") || text.starts_with("[::]:");
}

std::string SocketAddress::ToString() const {
  std::array<char, NI_MAXHOST> host{};
  if (getnameinfo(get(), length, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST) != 0) {
    return "an unknown address";
  }
  return HostPort{host.data(), port()}.ToString();
}

std::optional<SocketAddress> NumericAddress(const HostPort& where) {
  const auto addresses = GetAddressInfo(where, AI_NUMERICHOST);
  return addresses ? std::optional(addresses->front()) : std::nullopt;
}

Result<std::vector<SocketAddress>> LookUpAddress(const HostPort& where) {
  return GetAddressInfo(where, 0);
}

}  // namespace spinnaker
