#include "tests/history/redis_model.h"

#include <fmt/core.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <optional>

#include "tests/history/resp_wire.h"

namespace spinnaker::history {
namespace {

enum class Type : uint8_t { kNone, kString, kHash };

// One command at work on one key.
struct Execution {
  RedisValue& key;
  const Words& words;
  std::string_view given;

  [[nodiscard]] Type type() const {
    if (key.fields.empty()) {
      return Type::kNone;
    }
    return key.fields.contains(kStringField) ? Type::kString : Type::kHash;
  }

  [[nodiscard]] bool Has(const std::string& field) const { return key.fields.contains(field); }

  [[nodiscard]] std::string ValueOr(const std::string& field, const char* absent) const {
    return Has(field) ? key.fields.at(field).value : absent;
  }

  [[nodiscard]] std::string Show(const std::string& field) const {
    return Has(field) ? wire::Bulk(key.fields.at(field).value) : wire::kNil;
  }

  // Whether the field is new.
  bool Put(const std::string& field, std::string value, Version version = 0) {
    return key.fields
        .insert_or_assign(field, RedisValue::Field{std::move(value), version, key.newest})
        .second;
  }

  void Replace(const std::string& value) {
    key.fields.clear();
    Put(kStringField, value);
  }
};

std::string Flag(bool set) { return wire::Integer(set ? 1 : 0); }
std::string Length(const std::string& value) { return wire::Integer(std::ssize(value)); }

std::string AddInteger(Execution& run, const std::string& field, int64_t amount) {
  const std::string text = run.ValueOr(field, "0");
  int64_t number = std::strtoll(text.c_str(), nullptr, 10);
  if (std::to_string(number) != text) {
    return wire::Error(field == kStringField ? "ERR value is not an integer or out of range"
                                             : "ERR hash value is not an integer");
  }
  if (__builtin_add_overflow(number, amount, &number)) {
    return wire::Error("ERR increment or decrement would overflow");
  }
  run.Put(field, std::to_string(number));
  return wire::Integer(number);
}

// The workload's values hold no spaces, and no sum comes near infinity.
std::string AddFloat(Execution& run, const std::string& field, const std::string& amount) {
  const std::string text = run.ValueOr(field, "0");
  char* end = nullptr;
  const long double number = std::strtold(text.c_str(), &end) + std::stold(amount);
  if (text.empty() || end != text.c_str() + text.size()) {
    return wire::Error(field == kStringField ? "ERR value is not a valid float"
                                             : "ERR hash value is not a float");
  }
  std::array<char, 5120> digits{};
  std::string sum(digits.data(), std::snprintf(digits.data(), digits.size(), "%.17Lf", number));
  sum.erase(sum.find_last_not_of('0') + 1);
  sum.erase(sum.find_last_not_of('.') + 1);
  run.Put(field, sum == "-0" ? "0" : sum);
  return run.Show(field);
}

std::string Set(Execution& run) {
  const std::string option = run.words.size() > 3 ? run.words[3] : "";
  if (option == (run.type() == Type::kNone ? "XX" : "NX")) {
    return wire::kNil;
  }
  run.Replace(run.words[2]);
  return wire::kOk;
}

std::string SetNx(Execution& run) {
  return Flag(run.type() == Type::kNone && run.Put(kStringField, run.words[2]));
}

std::string Get(Execution& run) { return run.Show(kStringField); }

std::string GetSet(Execution& run) {
  std::string old = Get(run);
  run.Replace(run.words[2]);
  return old;
}

std::string GetDel(Execution& run) {
  std::string old = Get(run);
  run.key.fields.clear();
  return old;
}

std::string StrLen(Execution& run) { return Length(run.ValueOr(kStringField, "")); }

std::string Append(Execution& run) {
  run.Put(kStringField, run.ValueOr(kStringField, "") + run.words[2]);
  return StrLen(run);
}

std::string Incr(Execution& run) { return AddInteger(run, kStringField, 1); }
std::string Decr(Execution& run) { return AddInteger(run, kStringField, -1); }
std::string IncrBy(Execution& run) {
  return AddInteger(run, kStringField, std::stoll(run.words[2]));
}
std::string DecrBy(Execution& run) {
  return AddInteger(run, kStringField, -std::stoll(run.words[2]));
}
std::string IncrByFloat(Execution& run) { return AddFloat(run, kStringField, run.words[2]); }

std::string Exists(Execution& run) { return Flag(run.type() != Type::kNone); }

std::string Del(Execution& run) {
  std::string existed = Exists(run);
  run.key.fields.clear();
  return existed;
}

std::string TypeOf(Execution& run) {
  return wire::Simple(std::array{"none", "string", "hash"}.at(Raw(run.type())));
}

std::string MGet(Execution& run) { return wire::Array({Get(run)}); }

std::string HSet(Execution& run) {
  int64_t added = 0;
  for (size_t index = 2; index < run.words.size(); index += 2) {
    added += run.Put(run.words[index], run.words[index + 1]) ? 1 : 0;
  }
  return wire::Integer(added);
}

std::string HMSet(Execution& run) {
  HSet(run);
  return wire::kOk;
}

std::string HSetNx(Execution& run) { return run.Has(run.words[2]) ? Flag(false) : HSet(run); }

std::string HDel(Execution& run) {
  size_t removed = 0;
  for (size_t index = 2; index < run.words.size(); ++index) {
    removed += run.key.fields.erase(run.words[index]);
  }
  return wire::Integer(static_cast<int64_t>(removed));
}

std::string HIncrBy(Execution& run) {
  return AddInteger(run, run.words[2], std::stoll(run.words[3]));
}
std::string HIncrByFloat(Execution& run) { return AddFloat(run, run.words[2], run.words[3]); }
std::string HGet(Execution& run) { return run.Show(run.words[2]); }
std::string HExists(Execution& run) { return Flag(run.Has(run.words[2])); }
std::string HLen(Execution& run) { return wire::Integer(std::ssize(run.key.fields)); }

std::string HMGet(Execution& run) {
  std::vector<std::string> values;
  for (size_t index = 2; index < run.words.size(); ++index) {
    values.push_back(run.Show(run.words[index]));
  }
  return wire::Array(values);
}

std::string HGetAll(Execution& run) {
  std::vector<std::string> pairs;
  for (const auto& [name, field] : run.key.fields) {
    pairs.insert(pairs.end(), {wire::Bulk(name), wire::Bulk(field.value)});
  }
  return wire::Array(pairs);
}

// Of a hash that is small enough for one page.
std::string HScan(Execution& run) { return wire::Array({wire::Bulk("0"), HGetAll(run)}); }

// The version in `reply` if it is above `floor`, and otherwise the lowest that is.
Version VersionAbove(Version floor, std::string_view reply) {
  return std::max<int64_t>(static_cast<int64_t>(floor) + 1, wire::AsInteger(reply).value_or(0));
}

std::string SpinGet(Execution& run) {
  Version version = 0;
  if (run.Has(run.words[2])) {
    RedisValue::Field& field = run.key.fields.at(run.words[2]);
    if (field.version == 0) {
      const std::vector<std::string> given = wire::Elements(run.given);
      field.version = VersionAbove(field.above, given.empty() ? "" : given.back());
      run.key.newest = std::max(run.key.newest, field.version);
    }
    version = field.version;
  }
  return wire::Array({run.Show(run.words[2]), wire::Integer(static_cast<int64_t>(version))});
}

// The arguments are groups that start with a field and end with a version. A client names only
// versions that it was shown, so a field whose version nobody has seen matches none.
std::optional<std::string> FindConflict(const Execution& run, size_t group) {
  for (size_t index = 2; index < run.words.size(); index += group) {
    const Version expected = std::stoull(run.words[index + group - 1]);
    const auto field = run.key.fields.find(run.words[index]);
    if (field == run.key.fields.end() ? expected != 0
                                      : expected == 0 || expected != field->second.version) {
      return wire::Error(fmt::format("CONFLICT column {} of the command has another version",
                                     (index - 2) / group + 1));
    }
  }
  return std::nullopt;
}

std::string SpinCPut(Execution& run) {
  if (std::optional<std::string> conflict = FindConflict(run, 3)) {
    return *conflict;
  }
  const Version version = run.given.empty() ? 0 : VersionAbove(run.key.newest, run.given);
  for (size_t index = 2; index < run.words.size(); index += 3) {
    run.Put(run.words[index], run.words[index + 1], version);
  }
  run.key.newest = std::max(run.key.newest, version);
  return wire::Integer(static_cast<int64_t>(version));
}

std::string SpinCDel(Execution& run) {
  if (std::optional<std::string> conflict = FindConflict(run, 2)) {
    return *conflict;
  }
  for (size_t index = 2; index < run.words.size(); index += 2) {
    run.key.fields.erase(run.words[index]);
  }
  return wire::kOk;
}

struct Meaning {
  std::string (*run)(Execution&);
  bool writes = false;
  std::optional<Type> type{};  // A key that exists must have it.
};

const Meaning& MeaningOf(std::string_view command) {
  static const std::map<std::string_view, Meaning> kMeanings{
      {"SET", {Set, true}},
      {"SETNX", {SetNx, true}},
      {"GET", {Get, false, Type::kString}},
      {"GETSET", {GetSet, true, Type::kString}},
      {"GETDEL", {GetDel, true, Type::kString}},
      {"STRLEN", {StrLen, false, Type::kString}},
      {"APPEND", {Append, true, Type::kString}},
      {"INCR", {Incr, true, Type::kString}},
      {"DECR", {Decr, true, Type::kString}},
      {"INCRBY", {IncrBy, true, Type::kString}},
      {"DECRBY", {DecrBy, true, Type::kString}},
      {"INCRBYFLOAT", {IncrByFloat, true, Type::kString}},
      {"EXISTS", {Exists}},
      {"DEL", {Del, true}},
      {"TYPE", {TypeOf}},
      {"MGET", {MGet}},
      {"HSET", {HSet, true, Type::kHash}},
      {"HMSET", {HMSet, true, Type::kHash}},
      {"HSETNX", {HSetNx, true, Type::kHash}},
      {"HDEL", {HDel, true, Type::kHash}},
      {"HINCRBY", {HIncrBy, true, Type::kHash}},
      {"HINCRBYFLOAT", {HIncrByFloat, true, Type::kHash}},
      {"HGET", {HGet, false, Type::kHash}},
      {"HEXISTS", {HExists, false, Type::kHash}},
      {"HLEN", {HLen, false, Type::kHash}},
      {"HMGET", {HMGet, false, Type::kHash}},
      {"HGETALL", {HGetAll, false, Type::kHash}},
      {"HSCAN", {HScan, false, Type::kHash}},
      {"SPIN.GET", {SpinGet}},
      {"SPIN.CPUT", {SpinCPut, true}},
      {"SPIN.CDEL", {SpinCDel, true}},
  };
  return kMeanings.at(command);
}

}  // namespace

bool IsRedisWrite(std::string_view command) { return MeaningOf(command).writes; }

std::string RunRedisCommand(RedisValue& value, const Words& words, std::string_view given) {
  const Meaning& meaning = MeaningOf(words.front());
  Execution run{value, words, given};
  if (meaning.type && run.type() != Type::kNone && run.type() != meaning.type) {
    return wire::Error("WRONGTYPE Operation against a key holding the wrong kind of value");
  }
  return meaning.run(run);
}

}  // namespace spinnaker::history
