// Commands that change one row. Each is one write, which the leader evaluates and applies
// atomically.

#include <fmt/core.h>

#include <limits>
#include <optional>

#include "engine/base/decimal.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr Condition kIsNoString{kStringColumn, 0};
constexpr Condition kIsNoHash{.column = kStringColumn, .expects = Expectation::kColumnOrNoRow};

// Sends the request that its maker has left in the backend.
class RowWrite final : public Operation {
 public:
  // How the outcome is told. For a hash and for a sum, the first condition is the row's type.
  enum class Form : uint8_t {
    kSet,
    kSetFlag,
    kSum,
    kHashOk,
    kHashCount,
    kHashFlag,
    kHashSum,
    kSpinPut,
    kSpinDelete,
  };

  RowWrite(const Invocation& call, Form form) : Operation(call), form_(form) {}

 private:
  void Ask() override { backend().session.Write(backend().write, Expect()); }

  void Take(size_t /*part*/, const Reply& reply) override {
    if (reply.outcome == Outcome::kOk) {
      ShowApplied(reply);
    } else if (reply.outcome == Outcome::kConflict) {
      ShowRefused(reply.number);
    } else if (reply.outcome == Outcome::kOverflow) {
      Refuse("ERR increment or decrement would overflow");
    } else {
      Refuse(form_ == Form::kHashSum ? "ERR hash value is not an integer" : kNotAnInteger);
    }
  }

  void ShowApplied(const Reply& reply) {
    if (form_ == Form::kSet || form_ == Form::kHashOk || form_ == Form::kSpinDelete) {
      out().Ok();
    } else if (form_ == Form::kSetFlag || form_ == Form::kHashFlag) {
      out().Integer(1);
    } else {
      out().Integer(form_ == Form::kSpinPut ? static_cast<int64_t>(reply.sequence) : reply.number);
    }
  }

  void ShowRefused(int64_t condition) {
    if (form_ == Form::kSet) {
      out().Null();
    } else if (form_ == Form::kSetFlag || (form_ == Form::kHashFlag && condition > 0)) {
      out().Integer(0);
    } else if (form_ == Form::kSpinPut || form_ == Form::kSpinDelete) {
      Refuse(fmt::format("CONFLICT column {} of the command has another version", condition + 1));
    } else {
      Refuse(kWrongType);
    }
  }

  Form form_;
};

WriteRequest& BeginWrite(const Invocation& call, WriteMode mode = WriteMode::kPlain) {
  std::string& row = call.backend.key;
  row.clear();
  AppendRowKey(row, call.settings.table, call.arguments[1]);
  WriteRequest& request = call.backend.write;
  request.row = row;
  request.mode = mode;
  request.conditions.clear();
  request.changes.clear();
  return request;
}

Started FinishWrite(const Invocation& call, RowWrite::Form form) {
  return std::make_unique<RowWrite>(call, form);
}

// The arguments after the key are pairs of a field and a value.
Started PutFields(const Invocation& call, std::string_view name, WriteMode mode,
                  RowWrite::Form form) {
  if (call.arguments.size() % 2 != 0) {
    return RejectArity(call, name);
  }
  WriteRequest& request = BeginWrite(call, mode);
  request.conditions.push_back(kIsNoString);
  for (size_t i = 2; i < call.arguments.size(); i += 2) {
    if (call.arguments[i] == kStringColumn) {
      return Reject(call, fmt::format("ERR the field '{}' is reserved for strings", kStringColumn));
    }
    request.changes.push_back({MutationKind::kPut, call.arguments[i], call.arguments[i + 1]});
  }
  if (form == RowWrite::Form::kHashFlag) {
    request.conditions.push_back({call.arguments[2], 0});
  }
  return FinishWrite(call, form);
}

// Deleting the row first replaces a hash, with no need to look whether there is one.
Started PutString(const Invocation& call, std::optional<Expectation> expects, RowWrite::Form form) {
  WriteRequest& request = BeginWrite(call);
  if (expects) {
    request.conditions.push_back({.expects = *expects});
  }
  if (expects != Expectation::kNoRow) {
    request.changes.push_back({.kind = MutationKind::kDeleteRow});
  }
  request.changes.push_back({MutationKind::kPut, kStringColumn, call.arguments[2]});
  return FinishWrite(call, form);
}

// `amount` must last as long as the arguments do.
Started AddToString(const Invocation& call, std::string_view amount) {
  WriteRequest& request = BeginWrite(call, WriteMode::kAdd);
  request.conditions.push_back(kIsNoHash);
  request.changes.push_back({MutationKind::kPut, kStringColumn, amount});
  return FinishWrite(call, RowWrite::Form::kSum);
}

// The arguments after the key are groups of a column, a value if it is a put, and a version.
Started ChangeIfVersions(const Invocation& call, std::string_view name, MutationKind kind) {
  const bool puts = kind == MutationKind::kPut;
  const size_t group = puts ? 3 : 2;
  if ((call.arguments.size() - 2) % group != 0) {
    return RejectArity(call, name);
  }
  WriteRequest& request = BeginWrite(call);
  for (size_t i = 2; i < call.arguments.size(); i += group) {
    const int64_t version = ParseDecimal(call.arguments[i + group - 1]).value_or(-1);
    if (version < 0) {
      return Reject(call, "ERR version is not an integer or out of range");
    }
    request.conditions.push_back({call.arguments[i], static_cast<Version>(version)});
    request.changes.push_back({kind, call.arguments[i], puts ? call.arguments[i + 1] : ""});
  }
  return FinishWrite(call, puts ? RowWrite::Form::kSpinPut : RowWrite::Form::kSpinDelete);
}

}  // namespace

Started RunHSet(const Invocation& call) {
  return PutFields(call, "hset", WriteMode::kCount, RowWrite::Form::kHashCount);
}

Started RunHMSet(const Invocation& call) {
  return PutFields(call, "hmset", WriteMode::kPlain, RowWrite::Form::kHashOk);
}

Started RunHSetNx(const Invocation& call) {
  return PutFields(call, "hsetnx", WriteMode::kPlain, RowWrite::Form::kHashFlag);
}

Started RunHIncrBy(const Invocation& call) {
  return ParseDecimal(call.arguments[3])
             ? PutFields(call, "hincrby", WriteMode::kAdd, RowWrite::Form::kHashSum)
             : Reject(call, kNotAnInteger);
}

Started RunHDel(const Invocation& call) {
  WriteRequest& request = BeginWrite(call, WriteMode::kCount);
  request.conditions.push_back(kIsNoString);
  for (const std::string_view field : call.arguments.subspan(2)) {
    request.changes.push_back({MutationKind::kDeleteCell, field});
  }
  return FinishWrite(call, RowWrite::Form::kHashCount);
}

Started RunSet(const Invocation& call) {
  std::optional<Expectation> expects;
  for (const std::string_view option : call.arguments.subspan(3)) {
    if (IsWord(option, "nx") && expects != Expectation::kRow) {
      expects = Expectation::kNoRow;
    } else if (IsWord(option, "xx") && expects != Expectation::kNoRow) {
      expects = Expectation::kRow;
    } else if (IsWord(option, "get") || IsWord(option, "ex") || IsWord(option, "px") ||
               IsWord(option, "exat") || IsWord(option, "pxat")) {
      return Reject(call, fmt::format("ERR the option '{}' of SET is not supported", option));
    } else if (!IsWord(option, "keepttl")) {
      return Reject(call, kSyntaxError);
    }
  }
  return PutString(call, expects, RowWrite::Form::kSet);
}

Started RunSetNx(const Invocation& call) {
  return PutString(call, Expectation::kNoRow, RowWrite::Form::kSetFlag);
}

Started RunIncr(const Invocation& call) { return AddToString(call, "1"); }

Started RunDecr(const Invocation& call) { return AddToString(call, "-1"); }

Started RunIncrBy(const Invocation& call) {
  return ParseDecimal(call.arguments[2]) ? AddToString(call, call.arguments[2])
                                         : Reject(call, kNotAnInteger);
}

Started RunDecrBy(const Invocation& call) {
  const std::optional<int64_t> amount = ParseDecimal(call.arguments[2]);
  if (!amount) {
    return Reject(call, kNotAnInteger);
  }
  if (*amount == std::numeric_limits<int64_t>::min()) {
    return Reject(call, "ERR decrement would overflow");
  }
  return AddToString(call, call.backend.amount = std::to_string(-*amount));
}

Started RunSpinCPut(const Invocation& call) {
  return ChangeIfVersions(call, "spin.cput", MutationKind::kPut);
}

Started RunSpinCDel(const Invocation& call) {
  return ChangeIfVersions(call, "spin.cdel", MutationKind::kDeleteCell);
}

}  // namespace spinnaker::resp
