#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "net/resp/context.h"

namespace spinnaker::resp {

// A command that needs the cluster. It runs in rounds, each of one or more calls of the session,
// and must not be destroyed during one, unless the session has been.
class Operation {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;
    // Whether a read may hold `bytes` in all. If not, it is postponed.
    virtual bool MayKeep(const Operation& operation, size_t bytes) = 0;
    // A call has been answered. The observer may destroy the operation if that ended its round.
    virtual void OnAnswer(Operation& operation) = 0;
  };

  enum class State : uint8_t { kReady, kAsking, kPostponed, kDone };

  explicit Operation(const Invocation& invocation);
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;
  virtual ~Operation() = default;

  // Starts a round. The first starts while the invocation's arguments are still there.
  void Run(Observer& observer);
  // Drops all that a read has learned, so that it starts over. Not during a round.
  void Postpone();

  // Whether it will make calls that a later write must not overtake.
  [[nodiscard]] virtual bool has_writes_to_come() const { return false; }
  [[nodiscard]] virtual size_t kept_bytes() const { return reply_.size(); }

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] size_t unanswered() const { return unanswered_; }
  [[nodiscard]] size_t wanted_bytes() const { return wanted_bytes_; }  // When it was postponed.
  [[nodiscard]] std::string& reply() { return reply_; }                // Whole once it is done.

  // Of a read of one row: the row's hash, and the state that it saw. Else 0.
  [[nodiscard]] uint64_t row_hash() const { return row_hash_; }
  [[nodiscard]] Sequence seen() const { return seen_; }

  uint64_t place = 0;  // For the observer's use.

 protected:
  // Makes a round's calls, each with a callback from Expect().
  virtual void Ask() = 0;
  // Is given each answer that is a success or a refused condition.
  virtual void Take(size_t part, const Reply& reply) = 0;
  // Ends a round that had no error. False asks for another.
  virtual bool Conclude() { return true; }
  // A read returns to where it was before its first round.
  virtual void Rewind() {}
  // Whether some of its calls may have changed something, though others failed.
  [[nodiscard]] virtual bool partly_applied() const { return false; }

  Session::Callback Expect(size_t part = 0);
  // `error` replaces the reply at the end of the round.
  void Refuse(std::string_view error);
  // Gives the row key of `key`, and notes that it is the one row that is read.
  std::string ReadsRow(std::string_view table, std::string_view key);

  [[nodiscard]] Writer out() { return {reply_, dialect_}; }
  [[nodiscard]] Writer WriterTo(std::string& text) const { return {text, dialect_}; }
  [[nodiscard]] Backend& backend() const { return *backend_; }
  [[nodiscard]] Consistency consistency() const { return {.timeline = timeline_}; }

 private:
  void OnReply(size_t part, const Status& status, const Reply& reply);
  void EndRound();

  Backend* backend_;
  Observer* observer_ = nullptr;
  Dialect dialect_;
  bool timeline_;
  State state_ = State::kReady;
  bool crowded_out_ = false;
  uint32_t unanswered_ = 0;
  size_t wanted_bytes_ = 0;
  uint64_t row_hash_ = 0;
  Sequence seen_ = 0;
  std::string reply_;
  std::string refusal_;
  std::optional<Error> failure_;
};

}  // namespace spinnaker::resp
