#include <array>
#include <cmath>
#include <unordered_set>

#include "engine/base/decimal.h"
#include "engine/command/commands.h"
#include "engine/command/numbers.h"
#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

// Each of these replies with the error if it gives false.
bool IsHash(Call& call) {
  const bool is_string = call.Get(kStringColumn).has_value();
  if (is_string) {
    call.reply.Error(kWrongType);
  }
  return !is_string;
}

// The arguments are pairs of a field and a value.
bool MayPutFields(Call& call, std::string_view name) {
  if (call.arguments.size() % 2 != 0) {
    call.reply.Error(WrongArity(name));
    return false;
  }
  for (size_t i = 0; i < call.arguments.size(); i += 2) {
    if (call.arguments[i] == kStringColumn) {
      call.reply.Error(kReservedField);
      return false;
    }
  }
  return call.MayName(call.arguments.size() / 2) && IsHash(call);
}

// Makes a command of a function that is given the value of the field that the command names.
template <void (*Function)(Call&, std::optional<std::string_view>)>
void OnField(Call& call) {
  if (IsHash(call)) {
    Function(call, call.Value(call.arguments[0]));
  }
}

// Tells which mention of a field in a command is the first. The last is never stored, so a command
// of one field allocates nothing.
class SeenFields {
 public:
  bool IsFirst(std::string_view field, bool last) {
    return last ? !fields_.contains(field) : fields_.insert(field).second;
  }

 private:
  std::unordered_set<std::string_view> fields_;
};

void HGet(Call& call, std::optional<std::string_view> value) { call.reply.BulkOrNull(value); }

void HExists(Call& call, std::optional<std::string_view> value) {
  call.reply.Integer(value ? 1 : 0);
}

void HStrLen(Call& call, std::optional<std::string_view> value) {
  call.reply.Integer(std::ssize(value.value_or("")));
}

void HMGet(Call& call) {
  if (call.MayName(call.arguments.size()) && IsHash(call)) {
    call.reply.Array(call.arguments.size());
    for (const std::string_view field : call.arguments) {
      call.reply.BulkOrNull(call.Value(field));
    }
  }
}

void HSet(Call& call) {
  if (!MayPutFields(call, "hset")) {
    return;
  }
  SeenFields seen;
  int64_t added = 0;
  for (size_t i = 0; i < call.arguments.size(); i += 2) {
    const std::string_view field = call.arguments[i];
    added += seen.IsFirst(field, i + 2 == call.arguments.size()) && !call.Get(field) ? 1 : 0;
    call.Put(field, call.arguments[i + 1]);
  }
  call.reply.Integer(added);
}

void HMSet(Call& call) {
  if (MayPutFields(call, "hmset")) {
    for (size_t i = 0; i < call.arguments.size(); i += 2) {
      call.Put(call.arguments[i], call.arguments[i + 1]);
    }
    call.reply.Ok();
  }
}

void HSetNx(Call& call) {
  if (MayPutFields(call, "hsetnx")) {
    const bool absent = !call.Get(call.arguments[0]);
    if (absent) {
      call.Put(call.arguments[0], call.arguments[1]);
    }
    call.reply.Integer(absent ? 1 : 0);
  }
}

void HDel(Call& call) {
  if (!call.MayName(call.arguments.size()) || !IsHash(call)) {
    return;
  }
  SeenFields seen;
  int64_t removed = 0;
  for (const std::string_view& field : call.arguments) {
    if (seen.IsFirst(field, &field == &call.arguments.back()) && call.Get(field)) {
      call.Delete(field);
      ++removed;
    }
  }
  call.reply.Integer(removed);
}

void HIncrBy(Call& call) {
  const std::string_view field = call.arguments[0];
  const std::optional<int64_t> amount = ParseDecimal(call.arguments[1]);
  if (!amount) {
    call.reply.Error(kNotAnInteger);
  } else if (!MayPutFields(call, "hincrby")) {
    return;
  } else if (const auto number = ParseDecimal(call.Value(field).value_or("0"))) {
    PutSum(call, field, *number, *amount);
  } else {
    call.reply.Error(kHashNotAnInteger);
  }
}

void HIncrByFloat(Call& call) {
  const std::string_view field = call.arguments[0];
  const std::optional<long double> amount = ParseFloat(call.arguments[1]);
  if (!amount || std::isinf(*amount)) {
    call.reply.Error(amount ? "ERR value is NaN or Infinity" : kNotAFloat);
  } else if (!MayPutFields(call, "hincrbyfloat")) {
    return;
  } else if (const auto number = ParseFloat(call.Value(field).value_or("0"))) {
    PutFloatSum(call, field, *number, *amount);
  } else {
    call.reply.Error("ERR hash value is not a float");
  }
}

constexpr auto kHashCommands = std::to_array<Spec>({
    {"hdel", -3, Access::kDelete, HDel},
    {"hexists", 3, Access::kRead, OnField<HExists>},
    {"hget", 3, Access::kRead, OnField<HGet>},
    {"hincrby", 4, Access::kWrite, HIncrBy},
    {"hincrbyfloat", 4, Access::kWrite, HIncrByFloat},
    {"hmget", -3, Access::kRead, HMGet},
    {"hmset", -4, Access::kWrite, HMSet},
    {"hset", -4, Access::kWrite, HSet},
    {"hsetnx", 4, Access::kWrite, HSetNx},
    {"hstrlen", 3, Access::kRead, OnField<HStrLen>},
});

}  // namespace

std::span<const Spec> HashCommands() { return kHashCommands; }

}  // namespace spinnaker::command
