#include "tests/history/workload.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "engine/base/cell.h"
#include "engine/base/decimal.h"

namespace spinnaker::history {
namespace {

constexpr std::array<std::string_view, kColumns> kColumnNames{"c0", "c1", "c2", "c3"};
constexpr std::chrono::milliseconds kPauseAfterFailure{20};

// "ID.COLUMN.NUMBER." and padding, which LZ4 can shrink for every other write.
std::string ValueOf(const Operation& write, size_t column) {
  std::string value = std::to_string(write.id) + '.' + std::to_string(column) + '.' +
                      std::to_string(write.number) + '.';
  const size_t size = value.size() + write.padding_bytes;
  uint64_t bits = write.id;
  while (write.id % 2 == 0 && value.size() < size) {
    bits = sim::Random::Mix(bits);
    value.append(reinterpret_cast<const char*>(&bits), sizeof bits);
  }
  value.resize(size, 'x');
  return value;
}

Condition ConditionOf(const Operation& write, size_t column) {
  if (column != kWholeRow) {
    return {kColumnNames[column], *write.columns[column].version};
  }
  const auto [expects, named, place] = *write.row_condition;
  return {expects == Expectation::kColumnOrNoRow ? kColumnNames[named] : "", 0, expects};
}

Fate FateOfWrite(const Status& status, const Reply& reply) {
  if (status) {
    return Fate::kDone;
  }
  switch (status.error().code) {
    case Code::kConflict:
      return reply.outcome == Outcome::kNotInteger ? Fate::kNotInteger
             : reply.outcome == Outcome::kOverflow ? Fate::kOverflow
                                                   : Fate::kConflict;
    case Code::kUnknown:
      return Fate::kUnknown;
    default:
      return Fate::kFailed;
  }
}

}  // namespace

Workload::Workload(History& history, Loop& loop, Session& session, uint32_t client, uint64_t seed,
                   const WorkloadOptions& options)
    : history_(&history),
      loop_(&loop),
      session_(&session),
      client_(client),
      random_(seed),
      options_(options),
      versions_(history.rows().size()) {}

void Workload::Start() {
  running_ = true;
  for (; chains_ < options_.depth; ++chains_) {
    Continue();
  }
}

void Workload::Continue() {
  loop_->After(random_.Within(options_.think), lifetime_.Bind([this] { Call(); }));
}

void Workload::Call() {
  if (!running_) {
    --chains_;
    return;
  }
  if (options_.counter) {
    Increment();
    return;
  }
  const Then next = [this](const Operation& operation) {
    if (operation.answered()) {
      Continue();
    } else {
      loop_->After(kPauseAfterFailure, lifetime_.Bind([this] { Continue(); }));
    }
  };
  // Staying with a row makes conditions hold, and puts writes to one row in flight together.
  const auto rows = static_cast<uint32_t>(versions_.size());
  last_row_ = random_.Chance(0.4) ? last_row_ : random_.Below(rows);
  if (random_.Chance(options_.write_share)) {
    WriteAtRandom(last_row_, next);
    return;
  }
  const Kind kind =
      random_.Chance(options_.timeline_share) ? Kind::kTimelineRead : Kind::kStrongRead;
  if (random_.Chance(0.6)) {
    Get(kind, last_row_, SomeColumns(), next);
  } else {
    Scan(kind, last_row_, std::min(rows - 1, last_row_ + random_.OneOf({0U, 0U, 1U, 3U})), next);
  }
}

void Workload::Increment() {
  Get(Kind::kStrongRead, 0, {0}, [this](const Operation& read) {
    if (read.fate != Fate::kDone) {
      loop_->After(kPauseAfterFailure, lifetime_.Bind([this] { Call(); }));
      return;
    }
    Operation plan{.number = counter_ + 1};
    plan.columns[0] = {Effect::kPut, read.columns[0].version};
    Write(plan, false, [this](const Operation&) { Continue(); });
  });
}

void Workload::ReadBack() {
  ++chains_;
  ReadBackFrom(0);
}

void Workload::ReadBackFrom(uint32_t row) {
  if (row == versions_.size()) {
    --chains_;
    return;
  }
  Get(Kind::kStrongRead, row, {0, 1, 2, 3}, [this, row](const Operation& read) {
    if (read.fate == Fate::kDone) {
      ReadBackFrom(row + 1);
    } else {
      loop_->After(kPauseAfterFailure, lifetime_.Bind([this, row] { ReadBackFrom(row); }));
    }
  });
}

Workload::Columns Workload::SomeColumns() {
  Columns columns;
  const size_t first = random_.Below(kColumns);
  for (size_t step = 0; step < kColumns; ++step) {
    if (step == 0 || random_.Chance(0.35)) {
      columns.push_back((first + step) % kColumns);
    }
  }
  return columns;
}

void Workload::WriteAtRandom(uint32_t row, Then then) {
  while (!history_->TakesWrites(row)) {
    row = (row + 1) % versions_.size();
  }
  Operation plan{.row = row};
  plan.padding_bytes = random_.Skewed(0, options_.max_padding_bytes);
  bool delete_row = random_.Chance(0.08);
  for (Access& access : plan.columns) {
    access.effect = delete_row ? Effect::kDelete : Effect::kNone;
  }
  if (!delete_row || random_.Chance(0.3)) {
    for (const size_t column : SomeColumns()) {
      plan.columns[column].effect = random_.Chance(0.8) ? Effect::kPut : Effect::kDelete;
    }
  }
  if (random_.Chance(0.3)) {
    for (const size_t column : SomeColumns()) {
      plan.columns[column].version = versions_[row][column];
    }
  }
  if (history_->rows()[row].every_kind) {
    Diversify(plan, delete_row);
  }
  Write(plan, delete_row, std::move(then));
}

// Makes some writes additions or counts, and gives some a condition on the row. The upper columns
// get few puts and the row is often deleted, so that each of these meets all its cases.
void Workload::Diversify(Operation& plan, bool& delete_row) {
  const bool adds = random_.Chance(0.35);
  const size_t target = random_.OneOf({0, 2, 3, 3, 3});
  delete_row = !adds && (delete_row || random_.Chance(0.15));
  for (size_t column = 0; column < kColumns; ++column) {
    Effect& effect = plan.columns[column].effect;
    if (adds) {
      effect = column == target ? Effect::kAdd : Effect::kNone;
    } else if (effect == Effect::kPut ? column >= 2 && random_.Chance(0.8) : delete_row) {
      effect = Effect::kDelete;
    }
  }
  if (adds) {
    plan.mode = WriteMode::kAdd;
    // Two of the large ones overflow, if their signs agree.
    plan.amount = random_.Chance(0.4) ? int64_t{1} << 62 : 1;
    plan.amount += static_cast<int64_t>(random_.Below(uint64_t{1} << 48));
    plan.amount *= random_.OneOf({1, 1, 1, -1});
  } else if (!delete_row && random_.Chance(0.5)) {
    plan.mode = WriteMode::kCount;
  }
  if (random_.Chance(0.35)) {
    RowCondition& condition = plan.row_condition.emplace();
    condition.expects =
        random_.OneOf({Expectation::kColumnOrNoRow, Expectation::kRow, Expectation::kNoRow});
    condition.column = random_.Below(kColumns);
    condition.place = random_.Between(0, kColumns);
  }
}

void Workload::Write(Operation plan, bool delete_row, Then then) {
  plan.client = client_;
  Operation& write = history_->Begin(plan);
  WriteRequest request{.row = history_->rows()[write.row].key, .mode = write.mode};
  for (const size_t column : write.Conditions()) {
    request.conditions.push_back(ConditionOf(write, column));
  }
  if (delete_row) {
    request.changes.push_back({MutationKind::kDeleteRow});
  }
  std::array<std::string, kColumns> values;
  for (size_t column = 0; column < kColumns; ++column) {
    const Effect effect = write.columns[column].effect;
    if (effect == Effect::kPut || effect == Effect::kAdd) {
      values[column] =
          effect == Effect::kPut ? ValueOf(write, column) : std::to_string(write.amount);
      request.changes.push_back({MutationKind::kPut, kColumnNames[column], values[column]});
    } else if (effect == Effect::kDelete && !delete_row) {
      request.changes.push_back({MutationKind::kDeleteCell, kColumnNames[column]});
    }
  }
  session_->Write(request,
                  [this, &write, then = std::move(then)](const Status& status, const Reply& reply) {
                    EndWrite(write, status, reply);
                    then(write);
                  });
}

void Workload::EndWrite(Operation& write, const Status& status, const Reply& reply) {
  history_->End(write, FateOfWrite(status, reply), reply.sequence);
  const Columns conditions = write.Conditions();
  if (write.fate == Fate::kConflict && static_cast<size_t>(reply.number) < conditions.size()) {
    write.failed_column = conditions[reply.number];
  } else if (write.fate == Fate::kConflict || (status && reply.sequence == 0)) {
    nonsense_ = write.Describe() + "; but the reply names no such condition or version";
  } else if (!write.answered()) {
    NoteError(write, status.error());
  } else if (write.mode != WriteMode::kPlain && status) {
    write.result = reply.number;
  } else if (write.mode != WriteMode::kAdd && !status) {
    nonsense_ = write.Describe() + "; but it adds nothing";
  }
  for (size_t column = 0; status && column < kColumns; ++column) {
    if (const Effect effect = write.columns[column].effect; effect != Effect::kNone) {
      versions_[write.row][column] = effect == Effect::kDelete ? 0 : write.sequence;
    }
  }
}

void Workload::Get(Kind kind, uint32_t row, const Columns& columns, Then then) {
  Operation& read = history_->Begin({.kind = kind, .client = client_, .row = row});
  GetRequest request{{kind == Kind::kTimelineRead}, history_->rows()[row].key};
  for (const size_t column : columns) {
    request.columns.push_back(kColumnNames[column]);
  }
  session_->Get(request, [this, &read, columns, then = std::move(then)](const Status& status,
                                                                        const Reply& reply) {
    if (EndRead(read, status, reply)) {
      size_t found = 0;
      for (const size_t column : columns) {
        found += Observe(read, column, reply);
      }
      ExpectCells(read, found, reply);
    }
    then(read);
  });
}

// One page is one state of its range, so it is a read of each cell up to where it stops.
void Workload::Scan(Kind kind, uint32_t first_row, uint32_t last_row, Then then) {
  Operation& read = history_->Begin({.kind = kind, .client = client_, .row = first_row});
  const std::vector<Row>& rows = history_->rows();
  // Other rows may lie between the history's own, and are passed over.
  const std::string to = PrefixEnd(rows[last_row].key);
  ScanRequest request{{kind == Kind::kTimelineRead}, rows[first_row].key, to};
  request.max_rows = random_.OneOf({0U, 0U, 2U});
  request.max_bytes = random_.OneOf({0U, 0U, 0U, 200U});
  session_->Scan(request, [this, &read, &rows, last_row, then = std::move(then)](
                              const Status& status, const Reply& reply) {
    const bool answered = EndRead(read, status, reply);
    size_t found = 0;
    for (uint32_t row = read.row; answered && row <= last_row; ++row) {
      Operation* part = row == read.row ? &read : nullptr;
      for (size_t column = 0; column < kColumns; ++column) {
        if (reply.resume.empty() || CellKey(rows[row].key, kColumnNames[column]) < reply.resume) {
          part = part != nullptr ? part : &history_->Beside(read, row);
          found += Observe(*part, column, reply);
        }
      }
    }
    if (answered) {
      ExpectCells(read, found, reply);
    }
    then(read);
  });
}

Operation& Workload::BeginSnapshot(uint32_t row) {
  return history_->Begin({.kind = Kind::kStrongRead, .client = client_, .row = row});
}

void Workload::EndSnapshot(Operation& read, const KeySpan& span, const Reply& reply) {
  const std::vector<Row>& rows = history_->rows();
  if (!span.Contains(rows[read.row].key)) {
    history_->End(read, Fate::kFailed);  // The range has split.
    return;
  }
  history_->End(read, Fate::kDone, reply.sequence);
  size_t found = 0;
  for (uint32_t row = 0; row < rows.size(); ++row) {
    if (span.Contains(rows[row].key)) {
      Operation& part = row == read.row ? read : history_->Beside(read, row);
      for (size_t column = 0; column < kColumns; ++column) {
        found += Observe(part, column, reply);
      }
    }
  }
  ExpectCells(read, found, reply);
}

bool Workload::EndRead(Operation& read, const Status& status, const Reply& reply) {
  history_->End(read, status ? Fate::kDone : Fate::kFailed, reply.sequence);
  if (!status) {
    NoteError(read, status.error());
  }
  return status.has_value();
}

size_t Workload::Observe(Operation& read, size_t column, const Reply& reply) {
  const auto cell = std::ranges::find_if(reply.cells, [&](const CellView& view) {
    return view.column == kColumnNames[column] && view.row == history_->rows()[read.row].key;
  });
  const bool found = cell != reply.cells.end();
  Access& access = read.columns[column];
  access.version = found ? cell->version : 0;
  versions_[read.row][column] = *access.version;
  const Operation* write = nullptr;
  if (const auto sum = found ? ParseDecimal(cell->value) : std::nullopt) {
    access.writer = kAdders;
    access.sum = *sum;
  } else if (found) {
    OperationId id = kNobody;
    std::from_chars(cell->value.data(), cell->value.data() + cell->value.size(), id);
    write = history_->Find(id);
    access.writer = write != nullptr && ValueOf(*write, column) == cell->value ? id : kGarbled;
  }
  if (read.row == 0 && column == 0) {
    counter_ = write != nullptr ? write->number : 0;
  }
  return found ? 1 : 0;
}

void Workload::NoteError(const Operation& operation, const Error& error) {
  last_error_ = error.message;
  if (error.code != Code::kUnavailable &&
      (error.code != Code::kUnknown || operation.kind != Kind::kWrite)) {
    nonsense_ = operation.Describe() + "; but the call was sound: " + error.message;
  }
}

void Workload::ExpectCells(const Operation& read, size_t expected, const Reply& reply) {
  const auto ours = std::ranges::count_if(reply.cells, [this](const CellView& cell) {
    return std::ranges::binary_search(history_->rows(), cell.row, {},
                                      [](const Row& row) { return std::string_view(row.key); });
  });
  if (std::cmp_not_equal(ours, expected)) {
    nonsense_ = read.Describe() + "; but the reply holds further cells";
  }
}

}  // namespace spinnaker::history
