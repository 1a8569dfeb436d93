#include "net/resp/row_operations.h"

#include <utility>
#include <vector>

#include "engine/base/coding.h"
#include "engine/base/decimal.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr size_t kKeysReadPerRound = 64;
constexpr size_t kKeysWrittenPerRound = 512;

// A copy of some arguments, for rounds after the first.
class KeptArguments {
 public:
  explicit KeptArguments(std::span<const std::string_view> arguments) {
    for (const std::string_view argument : arguments) {
      Encoder(bytes_).Bytes(argument);
    }
  }

  [[nodiscard]] Decoder Read() const { return Decoder(bytes_); }

  [[nodiscard]] std::vector<std::string_view> All() const {
    std::vector<std::string_view> all;
    for (Decoder in = Read(); !in.empty();) {
      all.push_back(in.Bytes());
    }
    return all;
  }

 private:
  std::string bytes_;
};

// The view ends with the next call.
std::string_view RowIn(Backend& backend, std::string_view table, std::string_view key) {
  backend.key.clear();
  AppendRowKey(backend.key, table, key);
  return backend.key;
}

// A write is asked only once, while its arguments are still there, so it copies nothing.
class RowWrite final : public Operation {
 public:
  RowWrite(const command::Spec& spec, const Invocation& call)
      : Operation(spec, call),
        row_(RowIn(call.backend, call.settings.table, call.arguments[1])),
        arguments_(call.arguments.subspan(2)) {}

 private:
  void Ask() override { AskRow(row_, arguments_); }
  void Take(size_t /*part*/, const Reply& answer) override { reply() = answer.text; }

  std::string_view row_;
  std::span<const std::string_view> arguments_;
};

class RowRead final : public Operation {
 public:
  RowRead(const command::Spec& spec, const Invocation& call)
      : Operation(spec, call),
        row_(RowKey(call.settings.table, call.arguments[1])),
        arguments_(call.arguments.subspan(2)) {
    footprint_ = Footprint(row_);
  }

 private:
  void Ask() override { AskRow(row_, arguments_.All()); }
  void Take(size_t /*part*/, const Reply& answer) override { reply() = answer.text; }

  const std::string row_;
  const KeptArguments arguments_;
};

// Each key is a request of its own.
class KeyByKey final : public Operation {
 public:
  KeyByKey(const command::Spec& spec, const Invocation& call)
      : Operation(spec, call),
        table_(call.settings.table),
        count_(call.arguments.size() - 1),
        keys_(call.arguments.subspan(1)) {
    if (!writes() && count_ <= Footprint::kMaxRows) {
      std::vector<uint64_t> rows;
      for (const std::string_view key : call.arguments.subspan(1)) {
        rows.push_back(Footprint::Hash(RowIn(backend(), table_, key)));
      }
      footprint_ = Footprint(std::move(rows));
    }
  }

 private:
  [[nodiscard]] bool sums() const { return (spec().flags & command::kSumOverKeys) != 0; }

  void Ask() override {
    if (!sums() && reply().empty()) {
      out().Array(count_);
    }
    while (!unasked_.empty() &&
           unanswered() < (writes() ? kKeysWrittenPerRound : kKeysReadPerRound)) {
      AskRow(RowIn(backend(), table_, unasked_.Bytes()), {}, asked_++);
    }
    parts_.resize(sums() ? 0 : unanswered());
  }

  void Take(size_t part, const Reply& answer) override {
    const std::string_view text = answer.text;
    if (!sums()) {
      parts_[part - (asked_ - parts_.size())] = text;
      parts_bytes_ += text.size();
    } else if (text.starts_with(':')) {
      sum_ += ParseDecimal(text.substr(1, text.size() - 3)).value_or(0);
    } else {
      Refuse(text.substr(1, text.size() - 3));
    }
  }

  bool Conclude() override {
    for (const std::string& part : parts_) {
      reply().append(part);
    }
    DropParts();
    if (sums() && unasked_.empty()) {
      out().Integer(sum_);
    }
    return unasked_.empty();
  }

  void Rewind() override {
    unasked_ = keys_.Read();
    asked_ = 0;
    sum_ = 0;
    DropParts();
  }

  void DropParts() {
    parts_.clear();
    parts_bytes_ = 0;
  }

  [[nodiscard]] bool has_writes_to_come() const override {
    return writes() && state() != State::kDone && !unasked_.empty();
  }
  [[nodiscard]] bool partly_applied() const override { return writes() && sum_ > 0; }
  [[nodiscard]] size_t kept_bytes() const override {
    return Operation::kept_bytes() + parts_bytes_;
  }

  const std::string table_;
  const size_t count_;
  const KeptArguments keys_;
  Decoder unasked_ = keys_.Read();
  size_t asked_ = 0;
  int64_t sum_ = 0;
  std::vector<std::string> parts_;  // A round's answers, which come in any order.
  size_t parts_bytes_ = 0;
};

// Each page is a round.
class PageByPage final : public Operation {
 public:
  PageByPage(const command::Spec& spec, const Invocation& call,
             std::unique_ptr<command::PagedRead> read)
      : Operation(spec, call), read_(std::move(read)) {
    if ((spec.flags & command::kNoKey) == 0) {
      footprint_ = Footprint(RowIn(backend(), call.settings.table, call.arguments[1]));
    }
  }

 private:
  void Ask() override {
    const command::PagedRead::Page page = read_->NextPage();
    backend().session.Scan({.consistency = consistency(),
                            .from = page.from,
                            .to = page.to,
                            .max_bytes = page.max_bytes,
                            .max_cells = page.max_cells,
                            .detail = page.detail,
                            .marker = page.marker},
                           Expect());
  }

  void Take(size_t /*part*/, const Reply& answer) override {
    whole_ = read_->Take(answer.cells, answer.resume, reply());
  }

  bool Conclude() override { return whole_; }
  void Rewind() override { read_->Rewind(); }

  const std::unique_ptr<command::PagedRead> read_;
  bool whole_ = false;
};

}  // namespace

Started StartOperation(const command::Spec& spec, const Invocation& call) {
  if (spec.page != nullptr) {
    auto read = spec.page({call.settings.table, call.arguments.subspan(1), call.settings.dialect,
                           call.backend.cursors});
    if (!read) {
      return Reject(call, read.error().message);
    }
    return std::make_unique<PageByPage>(spec, call, *std::move(read));
  }
  if (spec.for_each_key()) {
    return std::make_unique<KeyByKey>(spec, call);
  }
  if (spec.access == command::Access::kRead) {
    return std::make_unique<RowRead>(spec, call);
  }
  return std::make_unique<RowWrite>(spec, call);
}

}  // namespace spinnaker::resp
