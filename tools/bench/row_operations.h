#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "net/client/session.h"
#include "tools/bench/bench_data.h"
#include "tools/bench/workload.h"

namespace spinnaker {

// One operation, from its start to its end. It may take several requests.
struct BenchJob {
  BenchOp op = BenchOp::kWrite;
  Instant due;  // Its latency counts from here.
  uint64_t number = 0;
  Version least = 0;       // What the row's version was known to be at the start.
  uint32_t rows_left = 0;  // Of a scan.
};

// Chooses a workload's operations and keys, makes their requests and checks the answers: a value
// must be its row's own, and no older than a write that was acknowledged before the read began.
class RowOperations {
 public:
  // A wrong answer is kCorrupt.
  using Finished = std::function<void(BenchJob& job, const Status& status)>;

  RowOperations(Session& session, const LoadOptions& options, Finished finished);

  // `job` stays where it is until it has finished.
  void StartNext(BenchJob& job);
  void StartLoading(BenchJob& job, uint64_t number);

 private:
  uint64_t ChooseRow();
  void Aim(BenchJob& job, uint64_t number);
  std::string_view RowOfJob(const BenchJob& job);
  void Read(BenchJob& job);
  void Put(BenchJob& job);
  void ScanFrom(BenchJob& job, std::string_view from);
  void OnRead(BenchJob& job, const Reply& reply);
  void OnPage(BenchJob& job, const Reply& reply);
  void OnWritten(const BenchJob& job, Version version);

  Session* session_;
  const LoadOptions* options_;
  Finished finished_;
  BenchRandom random_;
  std::optional<Zipfian> zipfian_;

  std::vector<Version> versions_;  // The last acknowledged, by row; empty if nothing reads.
  uint64_t rows_;                  // All rows below this number exist.
  uint64_t turn_ = 0;
  uint64_t next_uniform_ = 0;

  std::string key_;
  std::string row_;
  std::string value_;
  std::string table_end_;
  GetRequest get_;
  WriteRequest write_;
};

}  // namespace spinnaker
