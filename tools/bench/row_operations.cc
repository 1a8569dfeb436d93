#include "tools/bench/row_operations.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/prefetch.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr uint32_t kLongestBenchScan = 100;  // As in YCSB.

tl::unexpected<Error> WrongAnswer(std::string_view row, std::string_view what) {
  return Fail(Code::kCorrupt, fmt::format("row {} {}", DescribeRow(row), what));
}

}  // namespace

RowOperations::RowOperations(Session& session, const LoadOptions& options, Finished finished)
    : session_(&session),
      options_(&options),
      finished_(std::move(finished)),
      random_(BenchRandom(options.seed).Next()),
      versions_(options.workload.needs_rows() ? options.keys : 0),
      rows_(options.keys),
      value_(options.value_bytes, '\0'),
      table_end_(PrefixEnd(RowKeyPrefix(options.table, ""))),
      get_{.consistency = {.timeline = options.timeline}, .columns = {kBenchColumn}},
      write_{.changes = {{MutationKind::kPut, kBenchColumn, value_}}} {
  const KeyChoice keys = options.workload.keys;
  if (keys == KeyChoice::kZipfian || keys == KeyChoice::kLatest) {
    zipfian_.emplace(options.keys);
  }
}

uint64_t RowOperations::ChooseRow() {
  switch (options_->workload.keys) {
    case KeyChoice::kZipfian:
      return zipfian_->Next(random_);  // Keys are hashed, so the popular rows lie far apart.
    case KeyChoice::kLatest:
      return rows_ - 1 - zipfian_->Next(random_);
    case KeyChoice::kSequential:
      return turn_++ % rows_;
    case KeyChoice::kUniform:
      break;
  }
  // One choice ahead, so that the load does not wait for its own memory.
  const uint64_t chosen = std::exchange(next_uniform_, random_.Next() % rows_);
  if (!versions_.empty()) {
    Prefetch(&versions_[next_uniform_], 1);
  }
  return chosen;
}

void RowOperations::Aim(BenchJob& job, uint64_t number) {
  job.number = number;
  job.least = versions_.empty() ? 0 : versions_[number];
}

std::string_view RowOperations::RowOfJob(const BenchJob& job) {
  MakeBenchKey(job.number, key_);
  row_.clear();
  AppendRowKey(row_, options_->table, key_);
  return row_;
}

void RowOperations::StartNext(BenchJob& job) {
  const Workload& workload = options_->workload;
  job.op = random_.Fraction() < workload.main_share ? workload.main : workload.other;
  if (job.op == BenchOp::kInsert) {
    versions_.push_back(0);
    Aim(job, versions_.size() - 1);
  } else {
    Aim(job, ChooseRow());
  }
  if (job.op == BenchOp::kScan) {
    job.rows_left = 1 + static_cast<uint32_t>(random_.Next() % kLongestBenchScan);
    ScanFrom(job, RowOfJob(job));
  } else if (job.op == BenchOp::kRead || job.op == BenchOp::kReadModifyWrite) {
    Read(job);
  } else {
    Put(job);
  }
}

void RowOperations::StartLoading(BenchJob& job, uint64_t number) {
  job.op = BenchOp::kWrite;
  Aim(job, number);
  Put(job);
}

void RowOperations::Put(BenchJob& job) {
  write_.row = RowOfJob(job);
  write_.conditions.clear();
  if (job.op == BenchOp::kConditionalPut) {
    write_.conditions.push_back({kBenchColumn, job.least});
  }
  MakeBenchValue(job.number, random_.Next(), value_);
  session_->Write(write_, [this, &job](const Status& status, const Reply& reply) {
    if (status) {
      OnWritten(job, reply.sequence);
    }
    finished_(job, status);
  });
}

void RowOperations::OnWritten(const BenchJob& job, Version version) {
  if (!versions_.empty()) {
    versions_[job.number] = std::max(versions_[job.number], version);
    while (rows_ < versions_.size() && versions_[rows_] != 0) {
      ++rows_;
    }
  }
}

void RowOperations::Read(BenchJob& job) {
  get_.row = RowOfJob(job);
  session_->Get(get_, [this, &job](const Status& status, const Reply& reply) {
    status ? OnRead(job, reply) : finished_(job, status);
  });
}

void RowOperations::OnRead(BenchJob& job, const Reply& reply) {
  if (reply.cells.size() != 1) {
    finished_(job, WrongAnswer(RowOfJob(job),
                               job.least > 0 ? "is missing" : "is missing; leave out --no-load"));
  } else if (!IsBenchValue(job.number, reply.cells[0].value)) {
    finished_(job, WrongAnswer(RowOfJob(job), "has a value that was never written to it"));
  } else if (reply.cells[0].version < job.least) {
    finished_(job,
              WrongAnswer(RowOfJob(job),
                          fmt::format("was read at version {} after version {} was acknowledged",
                                      reply.cells[0].version, job.least)));
  } else if (job.op == BenchOp::kReadModifyWrite) {
    Put(job);
  } else {
    finished_(job, {});
  }
}

void RowOperations::ScanFrom(BenchJob& job, std::string_view from) {
  session_->Scan({get_.consistency, from, table_end_, job.rows_left},
                 [this, &job](const Status& status, const Reply& reply) {
                   status ? OnPage(job, reply) : finished_(job, status);
                 });
}

void RowOperations::OnPage(BenchJob& job, const Reply& reply) {
  std::string_view previous;
  for (const CellView& cell : reply.cells) {
    if (cell.row < previous) {
      finished_(job, WrongAnswer(cell.row, "came out of order in a scan"));
      return;
    }
    job.rows_left -= std::exchange(previous, cell.row) != cell.row && job.rows_left > 0 ? 1 : 0;
    const std::optional<RowName> name = ParseRowKey(cell.row);
    const std::optional<uint64_t> number = name ? BenchKeyNumber(name->key) : std::nullopt;
    if (number && cell.column == kBenchColumn && !IsBenchValue(*number, cell.value)) {
      finished_(job, WrongAnswer(cell.row, "has a value that was never written to it"));
      return;
    }
    if (number == job.number && cell.version >= job.least) {
      job.least = 0;  // The row that the scan starts at has come.
    }
  }
  if (job.rows_left > 0 && !reply.resume.empty()) {
    ScanFrom(job, reply.resume);
  } else {
    finished_(job, job.least == 0 ? Status()
                                  : WrongAnswer(RowOfJob(job), "is missing or stale in a scan"));
  }
}

}  // namespace spinnaker
