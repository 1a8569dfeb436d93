#pragma once

#include <cstdint>
#include <map>
#include <memory>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/store/cargo.h"
#include "engine/store/store.h"
#include "tools/node/control.h"

namespace spinnaker {

// Lends one range's SSTables, as of one LSN, to the tools that back it up. A loan keeps its tables
// readable through compactions, until the tool returns it or goes quiet.
class BackupSource {
 public:
  BackupSource(Loop& loop, Store& store) : loop_(loop), store_(store) {}
  BackupSource(const BackupSource&) = delete;
  BackupSource& operator=(const BackupSource&) = delete;
  ~BackupSource();

  // Flushes, and replies with the loan's number as a u64 and then its manifest.
  void Lend(const AdminReply& reply);
  // Replies with bytes of the manifest's table number `table`.
  void Read(uint64_t loan, uint64_t table, uint64_t offset, uint64_t size, const AdminReply& reply);
  void Return(uint64_t loan);

 private:
  struct Loan {
    explicit Loan(Loop& loop) : expiry(loop) {}
    std::shared_ptr<const Cargo> cargo;
    Timer expiry;
  };

  void Extend(uint64_t number);

  Loop& loop_;
  Store& store_;
  std::map<uint64_t, Loan> loans_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
