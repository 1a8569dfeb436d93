#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "engine/base/result.h"

namespace spinnaker {

struct HttpPage {
  int status = 200;
  std::string text;
  std::string type = "text/plain; charset=utf-8";
};

// Serves a few pages to GET and HEAD, on threads of its own, until it is destroyed. A request's
// size and time are bounded, so no client can take the process's memory or hold up its end.
class HttpServer {
 public:
  using Pages = std::map<std::string, std::function<HttpPage()>>;  // By path. Thread-safe.

  static Result<std::unique_ptr<HttpServer>> Listen(const std::string& address, const Pages& pages);

  virtual ~HttpServer() = default;

  [[nodiscard]] virtual std::string address() const = 0;  // With the port that was bound.
};

}  // namespace spinnaker
