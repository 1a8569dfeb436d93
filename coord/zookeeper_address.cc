#include "coord/zookeeper_address.h"

#include <fmt/core.h>
#include <netdb.h>

#include <algorithm>
#include <array>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

bool IsUsableRoot(const std::string& root) {
  const std::string closed = root + "/";
  const auto has = [&closed](const char* part) { return closed.find(part) != std::string::npos; };
  return !has("//") && !has("/./") && !has("/../") && !closed.starts_with("/zookeeper/") &&
         std::ranges::all_of(root, [](char c) { return c > ' ' && c <= '~' && c != ','; });
}

}  // namespace

Result<ZooKeeperAddress> ZooKeeperAddress::Parse(std::string_view text) {
  const auto refuse = [text](std::string_view why) {
    return Fail(Code::kInvalid,
                fmt::format("bad ZooKeeper address '{}': {}; write HOST:PORT[,HOST:PORT...][/ROOT]",
                            Printable(text), why));
  };
  ZooKeeperAddress parsed;
  const size_t slash = text.find('/');
  if (slash != std::string_view::npos) {
    parsed.root = text.substr(slash);
    if (parsed.root.ends_with('/')) {
      parsed.root.pop_back();
    }
    if (!IsUsableRoot(parsed.root)) {
      return refuse("the root must be a plain path outside /zookeeper, given once at the end");
    }
  }
  const std::string_view servers = text.substr(0, slash);
  for (size_t start = 0; start <= servers.size();) {
    const size_t end = std::min(servers.find(',', start), servers.size());
    const std::string_view item = servers.substr(start, end - start);
    const auto server = HostPort::Parse(item);
    if (!server || server->port == 0) {
      return refuse(fmt::format("'{}' is not a host and a port", Printable(item)));
    }
    parsed.servers.push_back(*server);
    start = end + 1;
  }
  return parsed;
}

Result<std::string> ZooKeeperAddress::LookUp() const {
  std::string found;
  std::string problem;
  for (const HostPort& server : servers) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* list = nullptr;
    if (const int error = getaddrinfo(server.host.c_str(), nullptr, &hints, &list); error != 0) {
      problem = fmt::format("cannot find host {}: {}", server.host, gai_strerror(error));
      continue;
    }
    for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
      std::array<char, NI_MAXHOST> host{};
      if (getnameinfo(entry->ai_addr, entry->ai_addrlen, host.data(), host.size(), nullptr, 0,
                      NI_NUMERICHOST) == 0) {
        // No brackets: the C client splits at the last colon.
        found += fmt::format("{}{}:{}", found.empty() ? "" : ",", host.data(), server.port);
      }
    }
    freeaddrinfo(list);
  }
  if (found.empty()) {
    return Fail(Code::kUnavailable, problem);
  }
  return found;
}

}  // namespace spinnaker
