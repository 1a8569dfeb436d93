#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "consensus/paxos/replica.h"
#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/store/store.h"
#include "engine/store/table_set.h"
#include "tools/node/control/control.h"

namespace spinnaker {

// Lends one range's SSTables, as of one LSN, to the tools that back it up. A loan keeps its tables
// readable through compactions, until the tool returns it or goes quiet.
class BackupSource {
 public:
  // `touch` asks for Resume() and Replica::Transmit() at the end of the turn.
  BackupSource(Loop& loop, Replica& replica, Store& store, Task touch)
      : loop_(loop), replica_(replica), store_(store), touch_(std::move(touch)) {}
  BackupSource(const BackupSource&) = delete;
  BackupSource& operator=(const BackupSource&) = delete;
  ~BackupSource();

  // Flushes, and replies with the loan's number as a u64 and then its manifest. It is a strong
  // read: it holds every write that was acknowledged before the call (rule 6).
  void Lend(const AdminReply& reply);
  void Resume();
  void OnRoleChanged();

  // Replies with bytes of the manifest's table number `table`.
  void Read(uint64_t loan, uint64_t table, uint64_t offset, uint64_t size, const AdminReply& reply);
  void Return(uint64_t loan);

 private:
  struct Loan {
    explicit Loan(Loop& loop) : expiry(loop) {}
    std::shared_ptr<const TableSet> table_set;
    Timer expiry;
  };

  struct Borrower {
    uint64_t beat = 0;  // That it waits for.
    AdminReply reply;
  };

  void LendNow(const AdminReply& reply);
  void Extend(uint64_t number);

  Loop& loop_;
  Replica& replica_;
  Store& store_;
  const Task touch_;
  std::vector<Borrower> borrowers_;
  std::map<uint64_t, Loan> loans_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
