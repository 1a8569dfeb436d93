#include "consensus/range/backup_source.h"

#include <utility>

#include "engine/store/background.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxLoans = 4;
constexpr uint64_t kMaxLoanReadBytes = 4 * kMiB;
constexpr std::chrono::minutes kLoanPatience{2};

}  // namespace

BackupSource::~BackupSource() {
  while (!loans_.empty()) {
    Return(loans_.begin()->first);
  }
}

void BackupSource::Lend(const AdminReply& reply) {
  if (borrowers_.size() == kMaxLoans) {
    reply(Fail(Code::kUnavailable, "the leader is waiting for a majority"));
  } else if (replica_.Serving()) {
    borrowers_.push_back({replica_.RequestBeat(), reply});
    touch_();
  } else {
    reply(Fail(Code::kUnavailable, "this node does not lead the range"));
  }
}

void BackupSource::Resume() {
  while (!borrowers_.empty()) {
    if (!replica_.Serving()) {
      OnRoleChanged();
    } else if (replica_.BeatIsConfirmed(borrowers_.front().beat) ||
               replica_.HasLease(loop_.Now())) {
      LendNow(borrowers_.front().reply);
      borrowers_.erase(borrowers_.begin());
    } else {
      return;
    }
  }
}

void BackupSource::OnRoleChanged() {
  for (const Borrower& borrower : std::exchange(borrowers_, {})) {
    borrower.reply(Fail(Code::kUnavailable, "this node no longer leads the range"));
  }
}

void BackupSource::LendNow(const AdminReply& reply) {
  store_.Snapshot(lifetime_.Bind([this, reply](Result<std::shared_ptr<const TableSet>> table_set) {
    if (!table_set) {
      reply(Fail(table_set.error()));
      return;
    }
    if (loans_.size() == kMaxLoans) {
      Return(loans_.begin()->first);  // Most likely its tool has died. If not, it asks again.
    }
    const uint64_t number = loop_.Random() >> 1;
    std::string text;
    Encoder(text).Fixed(number).Append((*table_set)->offer.manifest.Encode());
    loans_.try_emplace(number, loop_).first->second.table_set = *std::move(table_set);
    Extend(number);
    reply(std::move(text));
  }));
}

void BackupSource::Extend(uint64_t number) {
  loans_.at(number).expiry.Start(kLoanPatience, [this, number] { Return(number); });
}

void BackupSource::Read(uint64_t loan, uint64_t table, uint64_t offset, uint64_t size,
                        const AdminReply& reply) {
  const auto found = loans_.find(loan);
  if (found == loans_.end()) {
    reply(Fail(Code::kNotFound, "the node no longer holds that snapshot"));
    return;
  }
  const std::vector<TablePtr>& tables = found->second.table_set->tables;
  if (table == 0 || table > tables.size() || size > kMaxLoanReadBytes ||
      offset > tables[table - 1]->file_bytes() || size > tables[table - 1]->file_bytes() - offset) {
    reply(Fail(Code::kInvalid, "the snapshot has no such bytes, or they are more than 4MiB"));
    return;
  }
  Extend(loan);
  InBackground(
      loop_, Lane::kBulk, lifetime_,
      [source = tables[table - 1], offset, size] {
        ByteBuffer bytes;
        return source->Read(offset, size, bytes).map([&] { return std::string(bytes.view()); });
      },
      reply);
}

void BackupSource::Return(uint64_t loan) {
  if (const auto found = loans_.find(loan); found != loans_.end()) {
    Discard(loop_, std::move(found->second.table_set));
    loans_.erase(found);
  }
}

}  // namespace spinnaker
