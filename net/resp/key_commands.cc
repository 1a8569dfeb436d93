// Commands that take any number of keys. Each key is a request of its own.

#include <utility>
#include <vector>

#include "engine/base/coding.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr size_t kKeysReadPerRound = 64;
constexpr size_t kKeysDeletedPerRound = 512;

class KeyByKey : public Operation {
 protected:
  explicit KeyByKey(const Invocation& call) : Operation(call), table_(call.settings.table) {
    for (const std::string_view key : call.arguments.subspan(1)) {
      Encoder(keys_).Bytes(key);
    }
    unasked_ = Decoder(keys_);
  }

  [[nodiscard]] bool has_keys_left() const { return !unasked_.empty(); }

  // The view ends with the next call.
  std::string_view NextRow() {
    std::string& row = backend().key;
    row.clear();
    AppendRowKey(row, table_, unasked_.Bytes());
    return row;
  }

  bool Conclude() override {
    if (!has_keys_left()) {
      out().Integer(count_);
    }
    return !has_keys_left();
  }

  void Rewind() override {
    unasked_ = Decoder(keys_);
    count_ = 0;
  }

  int64_t count_ = 0;

 private:
  std::string table_;
  std::string keys_;
  Decoder unasked_{{}};
};

class KeysDeletion final : public KeyByKey {
 public:
  explicit KeysDeletion(const Invocation& call) : KeyByKey(call) {}

 private:
  void Ask() override {
    WriteRequest& request = backend().write;
    request.mode = WriteMode::kPlain;
    request.conditions.assign(1, {.expects = Expectation::kRow});
    request.changes.assign(1, {.kind = MutationKind::kDeleteRow});
    while (has_keys_left() && unanswered() < kKeysDeletedPerRound) {
      request.row = NextRow();
      backend().session.Write(request, Expect());
    }
  }

  void Take(size_t /*part*/, const Reply& reply) override {
    count_ += reply.outcome == Outcome::kOk ? 1 : 0;
  }

  [[nodiscard]] bool has_writes_to_come() const override {
    return state() != State::kDone && has_keys_left();
  }
  [[nodiscard]] bool partly_applied() const override { return count_ > 0; }
};

class KeysCount final : public KeyByKey {
 public:
  explicit KeysCount(const Invocation& call) : KeyByKey(call) {}

 private:
  void Ask() override {
    for (const std::string& from : std::exchange(unfinished_, {})) {
      Probe(from);
    }
    while (has_keys_left() && unanswered() < kKeysReadPerRound) {
      Probe(NextRow());
    }
  }

  void Probe(std::string_view from) {
    backend().session.Scan({.consistency = consistency(),
                            .from = from,
                            .to = PrefixEnd(RowOf(from)),
                            .max_cells = 1,
                            .detail = ScanDetail::kNames,
                            .marker = kStringColumn},
                           Expect());
  }

  void Take(size_t /*part*/, const Reply& reply) override {
    if (!reply.cells.empty()) {
      ++count_;
    } else if (!reply.resume.empty()) {
      unfinished_.emplace_back(reply.resume);
    }
  }

  bool Conclude() override { return unfinished_.empty() && KeyByKey::Conclude(); }

  void Rewind() override {
    KeyByKey::Rewind();
    unfinished_.clear();
  }

  std::vector<std::string> unfinished_;  // Rows that had only deleted cells so far.
};

class StringsRead final : public KeyByKey {
 public:
  explicit StringsRead(const Invocation& call) : KeyByKey(call), keys_(call.arguments.size() - 1) {}

 private:
  void Ask() override {
    if (reply().empty()) {
      out().Array(keys_);
    }
    GetRequest& request = backend().get;
    request.consistency = consistency();
    request.columns.assign(1, kStringColumn);
    while (has_keys_left() && unanswered() < kKeysReadPerRound) {
      request.row = NextRow();
      backend().session.Get(request, Expect(unanswered()));
    }
    parts_.resize(unanswered());
  }

  void Take(size_t part, const Reply& reply) override {
    if (reply.cells.empty()) {
      WriterTo(parts_[part]).Null();
    } else {
      WriterTo(parts_[part]).Bulk(reply.cells.front().value);
    }
    parts_bytes_ += parts_[part].size();
  }

  bool Conclude() override {
    for (const std::string& part : parts_) {
      reply().append(part);
    }
    DropParts();
    return !has_keys_left();
  }

  void Rewind() override {
    KeyByKey::Rewind();
    DropParts();
  }

  void DropParts() {
    parts_.clear();
    parts_bytes_ = 0;
  }

  [[nodiscard]] size_t kept_bytes() const override { return KeyByKey::kept_bytes() + parts_bytes_; }

  size_t keys_;
  std::vector<std::string> parts_;  // A round's answers, which come in any order.
  size_t parts_bytes_ = 0;
};

}  // namespace

Started RunDel(const Invocation& call) { return std::make_unique<KeysDeletion>(call); }

Started RunExists(const Invocation& call) { return std::make_unique<KeysCount>(call); }

Started RunMGet(const Invocation& call) { return std::make_unique<StringsRead>(call); }

}  // namespace spinnaker::resp
