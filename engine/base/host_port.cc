#include "engine/base/host_port.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "engine/base/text.h"

namespace spinnaker {

Result<HostPort> HostPort::Parse(std::string_view text) {
  const auto refuse = [text](std::string_view why) {
    return Fail(Code::kInvalid, fmt::format("bad address '{}': {}; write HOST:PORT or [IPV6]:PORT",
                                            Printable(text), why));
  };
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    return refuse("it has no port");
  }
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    return refuse("the host has a colon in it");
  }
  if (host.empty()) {
    return refuse("it has no host");
  }
  if (std::ranges::any_of(host, [](char c) { return c <= ' ' || c > '~' || c == '/'; })) {
    return refuse("the host is neither a name nor an IP address");
  }
  HostPort parsed{std::string(host)};
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, parsed.port);
  if (error != std::errc() || stop != end) {
    return refuse("the port is not a number from 0 to 65535");
  }
  return parsed;
}

std::string HostPort::ToString() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

}  // namespace spinnaker
