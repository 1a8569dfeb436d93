// Each write command as the conditions and changes of one native write, and its outcome as a reply.

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <utility>

#include "engine/base/decimal.h"
#include "engine/command/name_index.h"
#include "engine/command/types.h"
#include "net/resp/format1.h"

namespace spinnaker::resp::format1 {
namespace {

using command::kStringColumn;

constexpr Condition kIsNoString{kStringColumn, 0};
constexpr Condition kIsNoHash{.column = kStringColumn, .expects = Expectation::kColumnOrNoRow};

// How the outcome is told. For a hash and for a sum, the first condition is the row's type.
enum class Form : uint8_t {
  kOkOrNull,
  kFlag,
  kSum,
  kHashOk,
  kHashCount,
  kHashFlag,
  kHashSum,
  kSpinPut,
  kSpinDelete,
};

void ShowOutcome(Form form, const Reply& reply, command::ReplyWriter out) {
  if (reply.outcome == Outcome::kOverflow) {
    out.Error(command::kOverflow);
  } else if (reply.outcome == Outcome::kNotInteger) {
    out.Error(form == Form::kHashSum ? command::kHashNotAnInteger : command::kNotAnInteger);
  } else if (reply.outcome == Outcome::kOk) {
    if (form == Form::kOkOrNull || form == Form::kHashOk || form == Form::kSpinDelete) {
      out.Ok();
    } else if (form == Form::kFlag || form == Form::kHashFlag) {
      out.Integer(1);
    } else {
      out.Integer(form == Form::kSpinPut ? static_cast<int64_t>(reply.sequence) : reply.number);
    }
  } else if (form == Form::kOkOrNull) {
    out.Null();
  } else if (form == Form::kFlag || (form == Form::kHashFlag && reply.number > 0)) {
    out.Integer(0);
  } else if (form == Form::kSpinPut || form == Form::kSpinDelete) {
    out.Error(command::VersionConflict(static_cast<size_t>(reply.number)));
  } else {
    out.Error(command::kWrongType);
  }
}

using Arguments = std::span<const std::string_view>;

// Each of these fills in the backend's write. It gives false for arguments that its command
// refuses.
template <WriteMode Mode>
bool PutFields(Arguments pairs, Backend& backend) {
  WriteRequest& request = backend.write;
  request.mode = Mode;
  request.conditions.push_back(kIsNoString);
  for (size_t i = 0; i < pairs.size(); i += 2) {
    if (i + 1 == pairs.size() || pairs[i] == kStringColumn) {
      return false;
    }
    request.changes.push_back({MutationKind::kPut, pairs[i], pairs[i + 1]});
  }
  return Mode != WriteMode::kAdd || ParseDecimal(pairs[1]);
}

bool PutFieldIfAbsent(Arguments pair, Backend& backend) {
  const bool fine = PutFields<WriteMode::kPlain>(pair, backend);
  backend.write.conditions.push_back({pair[0], 0});
  return fine;
}

bool DeleteFields(Arguments fields, Backend& backend) {
  backend.write.mode = WriteMode::kCount;
  backend.write.conditions.push_back(kIsNoString);
  for (const std::string_view field : fields) {
    backend.write.changes.push_back({MutationKind::kDeleteCell, field});
  }
  return true;
}

bool DeleteKey(Arguments /*none*/, Backend& backend) {
  backend.write.conditions.push_back({.expects = Expectation::kRow});
  backend.write.changes.push_back({.kind = MutationKind::kDeleteRow});
  return true;
}

bool PutStringIfAbsent(Arguments value, Backend& backend) {
  backend.write.conditions.push_back({.expects = Expectation::kNoRow});
  backend.write.changes.push_back({MutationKind::kPut, kStringColumn, value[0]});
  return true;
}

bool PutString(Arguments arguments, Backend& backend) {
  std::optional<Expectation> expects;
  for (const std::string_view option : arguments.subspan(1)) {
    if (command::IsWord(option, "nx") && expects != Expectation::kRow) {
      expects = Expectation::kNoRow;
    } else if (command::IsWord(option, "xx") && expects != Expectation::kNoRow) {
      expects = Expectation::kRow;
    } else if (!command::IsWord(option, "keepttl")) {
      return false;
    }
  }
  if (expects == Expectation::kNoRow) {
    return PutStringIfAbsent(arguments, backend);
  }
  if (expects) {
    backend.write.conditions.push_back({.expects = *expects});
  }
  backend.write.changes.push_back({.kind = MutationKind::kDeleteRow});
  backend.write.changes.push_back({MutationKind::kPut, kStringColumn, arguments[0]});
  return true;
}

template <int Sign>
bool AddToString(Arguments arguments, Backend& backend) {
  const std::optional<int64_t> amount = arguments.empty() ? 1 : ParseDecimal(arguments[0]);
  if (!amount || (Sign < 0 && *amount == std::numeric_limits<int64_t>::min())) {
    return false;
  }
  backend.amount = std::to_string(Sign * *amount);
  backend.write.mode = WriteMode::kAdd;
  backend.write.conditions.push_back(kIsNoHash);
  backend.write.changes.push_back({MutationKind::kPut, kStringColumn, backend.amount});
  return true;
}

// The arguments are groups of a column, a value if it is a put, and a version.
template <MutationKind Kind>
bool ChangeIfVersions(Arguments arguments, Backend& backend) {
  constexpr bool kPuts = Kind == MutationKind::kPut;
  constexpr size_t kGroup = kPuts ? 3 : 2;
  for (size_t i = 0; i + kGroup <= arguments.size(); i += kGroup) {
    const int64_t version = ParseDecimal(arguments[i + kGroup - 1]).value_or(-1);
    if (version < 0) {
      return false;
    }
    backend.write.conditions.push_back({arguments[i], static_cast<Version>(version)});
    backend.write.changes.push_back({Kind, arguments[i], kPuts ? arguments[i + 1] : ""});
  }
  return arguments.size() % kGroup == 0;
}

struct WriteEntry {
  std::string_view name;
  bool (*spell)(Arguments, Backend&);
  Form form;
};

constexpr auto kWrites = std::to_array<WriteEntry>({
    {"set", PutString, Form::kOkOrNull},
    {"setnx", PutStringIfAbsent, Form::kFlag},
    {"incr", AddToString<1>, Form::kSum},
    {"incrby", AddToString<1>, Form::kSum},
    {"decr", AddToString<-1>, Form::kSum},
    {"decrby", AddToString<-1>, Form::kSum},
    {"del", DeleteKey, Form::kFlag},
    {"unlink", DeleteKey, Form::kFlag},
    {"hset", PutFields<WriteMode::kCount>, Form::kHashCount},
    {"hmset", PutFields<WriteMode::kPlain>, Form::kHashOk},
    {"hsetnx", PutFieldIfAbsent, Form::kHashFlag},
    {"hincrby", PutFields<WriteMode::kAdd>, Form::kHashSum},
    {"hdel", DeleteFields, Form::kHashCount},
    {"spin.cput", ChangeIfVersions<MutationKind::kPut>, Form::kSpinPut},
    {"spin.cdel", ChangeIfVersions<MutationKind::kDeleteCell>, Form::kSpinDelete},
});

}  // namespace

bool SupportsWrite(std::string_view name) {
  return std::ranges::find(kWrites, name, &WriteEntry::name) != kWrites.end();
}

void RunWrite(Backend& backend, const RowCall& call, Session::Callback done) {
  const WriteEntry& entry = *std::ranges::find(kWrites, call.spec.name, &WriteEntry::name);
  WriteRequest& request = backend.write;
  request.row = call.row;
  request.mode = WriteMode::kPlain;
  request.conditions.clear();
  request.changes.clear();
  if (!entry.spell(call.arguments, backend)) {
    // These commands check their arguments before their row, so any row gives the error.
    std::string error;
    const Status status = ReplyOn({}, call, error);
    backend.loop.Defer(backend.lifetime.Bind(
        [done = std::move(done), status, error] { done(status, {.text = error}); }));
    return;
  }
  backend.session.Write(request,
                        [form = entry.form, dialect = call.dialect, done = std::move(done)](
                            const Status& status, const Reply& reply) {
                          if (!status && status.error().code != Code::kConflict) {
                            done(status, reply);
                            return;
                          }
                          std::string text;
                          ShowOutcome(form, reply, {text, dialect});
                          done({}, {.sequence = reply.sequence, .text = text});
                        });
}

}  // namespace spinnaker::resp::format1
