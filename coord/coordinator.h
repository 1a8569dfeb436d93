#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "engine/base/result.h"

namespace spinnaker {

struct Znode {
  std::string data;
  int32_t version = 0;
};

// The coordinator seam: ZooKeeper's data model (§7.1), with paths below the cluster's root. Belongs
// to one loop, and runs every callback on it, later, and never once it is destroyed.
//
// Every call is answered within a bounded time. Errors: kNotFound, kExists, kConflict (a wrong
// version), and kUnavailable, after which a change may have been made, or may yet be.
class Znodes {
 public:
  template <typename T>
  using Answer = std::function<void(Result<T>)>;

  virtual ~Znodes() = default;

  // Reads see every change that was complete when they were called.
  virtual void Get(const std::string& path, bool watch, Answer<Znode> answer) = 0;
  virtual void List(const std::string& path, bool watch,
                    Answer<std::vector<std::string>> answer) = 0;

  virtual void Create(const std::string& path, std::string data, bool ephemeral,
                      Answer<void> answer) = 0;
  virtual void Set(const std::string& path, std::string data, int32_t version,
                   Answer<void> answer) = 0;
  virtual void Delete(const std::string& path, Answer<void> answer) = 0;
};

// A session with ZooKeeper.
class Coordinator : public Znodes {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;

    // After a spell without a connection, watches and ephemeral znodes may be gone. An expired
    // session is replaced without asking.
    virtual void OnConnection(bool connected) = 0;

    // A watched znode was changed or deleted, or its children were. A watch fires once.
    virtual void OnChanged(const std::string& path) = 0;
  };

  virtual void SetObserver(Observer* observer) = 0;
  [[nodiscard]] virtual bool connected() const = 0;
  [[nodiscard]] virtual const std::string& address() const = 0;  // For messages.
};

}  // namespace spinnaker
