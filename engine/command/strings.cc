#include <fmt/core.h>

#include <array>
#include <limits>

#include "engine/base/decimal.h"
#include "engine/base/size_limits.h"
#include "engine/command/commands.h"
#include "engine/command/name_index.h"
#include "engine/command/numbers.h"
#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

using StringValue = std::optional<std::string_view>;  // Nothing if the key is absent.

// Makes a command of a function that is given the string. A row of another type is refused.
template <void (*Function)(Call&, StringValue)>
void OnString(Call& call) {
  const StringValue value = call.Value(kStringColumn);
  if (!value && call.RowExists()) {
    call.reply.Error(kWrongType);
  } else {
    Function(call, value);
  }
}

// Deleting the row first replaces a hash, with no need to look whether there is one.
void ReplaceRow(Call& call, std::string_view value) {
  call.DeleteRow();
  call.Put(kStringColumn, value);
}

bool PutIfAbsent(Call& call) {
  const bool absent = !call.RowExists();
  if (absent) {
    call.Put(kStringColumn, call.arguments[0]);
  }
  return absent;
}

void Get(Call& call, StringValue value) { call.reply.BulkOrNull(value); }

void MGet(Call& call) { call.reply.BulkOrNull(call.Value(kStringColumn)); }

void StrLen(Call& call, StringValue value) { call.reply.Integer(std::ssize(value.value_or(""))); }

void Set(Call& call) {
  bool if_absent = false;
  bool if_present = false;
  for (const std::string_view option : call.arguments.subspan(1)) {
    if (IsWord(option, "nx") && !if_present) {
      if_absent = true;
    } else if (IsWord(option, "xx") && !if_absent) {
      if_present = true;
    } else if (IsWord(option, "get") || IsWord(option, "ex") || IsWord(option, "px") ||
               IsWord(option, "exat") || IsWord(option, "pxat")) {
      call.reply.Error(fmt::format("ERR the option '{}' of SET is not supported", option));
      return;
    } else if (!IsWord(option, "keepttl")) {
      call.reply.Error(kSyntaxError);
      return;
    }
  }
  if (if_absent) {
    PutIfAbsent(call) ? call.reply.Ok() : call.reply.Null();
  } else if (if_present && !call.RowExists()) {
    call.reply.Null();
  } else {
    ReplaceRow(call, call.arguments[0]);
    call.reply.Ok();
  }
}

void SetNx(Call& call) { call.reply.Integer(PutIfAbsent(call) ? 1 : 0); }

void GetSet(Call& call, StringValue value) {
  call.reply.BulkOrNull(value);
  ReplaceRow(call, call.arguments[0]);
}

void GetDel(Call& call, StringValue value) {
  call.reply.BulkOrNull(value);
  if (value) {
    call.DeleteRow();
  }
}

void Append(Call& call, StringValue value) {
  const std::string_view head = value.value_or("");
  const std::string_view tail = call.arguments[0];
  if (const size_t size = head.size() + tail.size(); size > kMaxValueBytes) {
    call.reply.Error("ERR string exceeds maximum allowed size: " +
                     PastLimit("the result", size, kMaxValueBytes).message);
    return;
  }
  const std::string_view joined = call.Keep(fmt::format("{}{}", head, tail));
  call.Put(kStringColumn, joined);
  call.reply.Integer(std::ssize(joined));
}

// Redis checks the amount before the type.
void AddToString(Call& call, std::optional<int64_t> amount) {
  const StringValue value = amount ? call.Value(kStringColumn) : std::nullopt;
  if (amount && !value && call.RowExists()) {
    call.reply.Error(kWrongType);
  } else if (const auto number = ParseDecimal(value.value_or("0")); number && amount) {
    PutSum(call, kStringColumn, *number, *amount);
  } else {
    call.reply.Error(kNotAnInteger);
  }
}

void Incr(Call& call) { AddToString(call, 1); }

void Decr(Call& call) { AddToString(call, -1); }

void IncrBy(Call& call) { AddToString(call, ParseDecimal(call.arguments[0])); }

void DecrBy(Call& call) {
  const std::optional<int64_t> amount = ParseDecimal(call.arguments[0]);
  if (amount == std::numeric_limits<int64_t>::min()) {
    call.reply.Error("ERR decrement would overflow");
  } else {
    AddToString(call, amount ? std::optional(-*amount) : std::nullopt);
  }
}

void IncrByFloat(Call& call, StringValue value) {
  const std::optional<long double> number = ParseFloat(value.value_or("0"));
  const std::optional<long double> amount = ParseFloat(call.arguments[0]);
  if (number && amount) {
    PutFloatSum(call, kStringColumn, *number, *amount);
  } else {
    call.reply.Error(kNotAFloat);
  }
}

constexpr auto kStringCommands = std::to_array<Spec>({
    {"append", 3, Access::kWrite, OnString<Append>},
    {"decr", 2, Access::kWrite, Decr},
    {"decrby", 3, Access::kWrite, DecrBy},
    {"get", 2, Access::kRead, OnString<Get>},
    {"getdel", 2, Access::kDelete, OnString<GetDel>, kReturnsValue},
    {"getset", 3, Access::kWrite, OnString<GetSet>, kReturnsValue},
    {"incr", 2, Access::kWrite, Incr},
    {"incrby", 3, Access::kWrite, IncrBy},
    {"incrbyfloat", 3, Access::kWrite, OnString<IncrByFloat>},
    {"mget", -2, Access::kRead, MGet, kArrayOverKeys},
    {"set", -3, Access::kWrite, Set},
    {"setnx", 3, Access::kWrite, SetNx},
    {"strlen", 2, Access::kRead, OnString<StrLen>},
});

}  // namespace

std::span<const Spec> StringCommands() { return kStringCommands; }

}  // namespace spinnaker::command
