#pragma once

#include <string>
#include <utility>
#include <vector>

#include "coord/coordinator.h"
#include "engine/base/lifetime.h"
#include "tools/node/shard/shard_context.h"

namespace spinnaker {

// A shard's way to the node's one ZooKeeper session.
class RemoteZnodes final : public Znodes {
 public:
  RemoteZnodes(const ShardContext& shard, size_t& calls_open)
      : shard_(shard), calls_open_(calls_open) {}

  void Get(const std::string& path, bool watch, Answer<Znode> answer) override {
    Call(&Znodes::Get, std::move(answer), path, watch);
  }
  void List(const std::string& path, bool watch, Answer<std::vector<std::string>> answer) override {
    Call(&Znodes::List, std::move(answer), path, watch);
  }
  void Create(const std::string& path, std::string data, bool ephemeral,
              Answer<void> answer) override {
    Call(&Znodes::Create, std::move(answer), path, data, ephemeral);
  }
  void Set(const std::string& path, std::string data, int32_t version,
           Answer<void> answer) override {
    Call(&Znodes::Set, std::move(answer), path, data, version);
  }
  void Delete(const std::string& path, Answer<void> answer) override {
    Call(&Znodes::Delete, std::move(answer), path);
  }

 private:
  template <typename Method, typename T, typename... Args>
  void Call(Method method, Answer<T> answer, const Args&... arguments) {
    ++calls_open_;
    const auto counted =
        lifetime_.Bind([this, answer = std::move(answer)](const Result<T>& result) {
          --calls_open_;
          answer(result);
        });
    shard_.tell([=, back = shard_.mailbox.Forward(counted)](Control& control) {
      (control.znodes().*method)(arguments..., back);
    });
  }

  const ShardContext& shard_;
  size_t& calls_open_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
