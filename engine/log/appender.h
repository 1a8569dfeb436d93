#pragma once

#include <deque>
#include <optional>
#include <string>

#include "engine/log/batch_writer.h"
#include "engine/log/contents.h"
#include "engine/log/space.h"

namespace spinnaker::wal {

// Places entries in batches, in the order given: it splits records, starts segments with a
// restatement, and keeps in a backlog what has no segment yet.
class Appender {
 public:
  Appender(Contents& contents, BatchWriter& writer, Space& space, const Budget& budget)
      : contents_(contents), writer_(writer), space_(space), budget_(budget) {}

  LogTicket Give(const Entry& entry);
  void GiveWithoutTicket(const Entry& entry);
  LogTicket GiveTicketAlone();

  void DrainBacklog();

  // Leaves the rest of `generation` unused, if it is the head, and restates all in a new segment.
  void LeaveSegment(Generation generation);

  [[nodiscard]] LogTicket given() const { return given_; }
  [[nodiscard]] LogTicket placed() const { return placed_; }
  [[nodiscard]] LogTicket forced() const {
    return writer_.idle() ? placed_ : writer_.forced_ticket();
  }
  [[nodiscard]] uint64_t backlog_bytes() const { return backlog_bytes_; }

  // Set once there are more ranges than the head of a segment can restate.
  [[nodiscard]] bool overgrown() const { return overgrown_; }

 private:
  struct Waiting {
    std::optional<Entry> entry;
    std::string bytes;
    LogTicket ticket;
  };

  void Enqueue(const std::optional<Entry>& entry);

  // These give false if they need a segment and none is free. The entry is then tried again.
  bool Put(const Entry& entry);
  bool PutRecord(const Entry& entry);
  bool PutFragments(const Entry& entry);
  bool MakeRoom(size_t bytes);
  bool StartSegment();

  void Encode(const Entry& entry);
  void Finish(const Entry& entry, Place start, std::optional<Generation> unpins);

  Contents& contents_;
  BatchWriter& writer_;
  Space& space_;
  const Budget& budget_;

  LogTicket given_ = 0;
  LogTicket placed_ = 0;
  std::deque<Waiting> backlog_;
  uint64_t backlog_bytes_ = 0;
  size_t split_bytes_ = 0;  // How much of the record in hand has been placed.
  Place split_start_;
  Generation leave_ = 0;
  bool overgrown_ = false;
  std::string fields_;
};

}  // namespace spinnaker::wal
