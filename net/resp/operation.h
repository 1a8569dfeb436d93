#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "engine/command/commands.h"
#include "net/resp/context.h"
#include "net/resp/footprint.h"

namespace spinnaker::resp {

// A command that needs the cluster. It runs in rounds, each of one or more calls of the session,
// and must not be destroyed during one, unless the session has been.
class Operation {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;
    // Whether it may hold `bytes` in all. If not, a read is postponed, and a write, which cannot be
    // asked again, loses its reply.
    virtual bool MayKeep(const Operation& operation, size_t bytes) = 0;
    // A call has been answered. The observer may destroy the operation if that ended its round.
    virtual void OnAnswer(Operation& operation) = 0;
  };

  enum class State : uint8_t { kReady, kAsking, kPostponed, kDone };

  Operation(const command::Spec& spec, const Invocation& invocation);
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

  [[nodiscard]] const command::Spec& spec() const { return *spec_; }
  [[nodiscard]] bool writes() const { return spec_->access != command::Access::kRead; }

  [[nodiscard]] Footprint& footprint() { return footprint_; }  // Of a read.

  uint64_t place = 0;  // For the observer's use.

 protected:
  // Makes a round's calls, each with a callback from Expect().
  virtual void Ask() = 0;
  // Is given each answer that is a success.
  virtual void Take(size_t part, const Reply& reply) = 0;
  // Ends a round that had no error. False asks for another.
  virtual bool Conclude() { return true; }
  // A read returns to where it was before its first round.
  virtual void Rewind() {}
  // Whether some of its calls may have changed something, though others failed.
  [[nodiscard]] virtual bool partly_applied() const { return false; }

  // `part` is the index of the key that the call is for.
  Session::Callback Expect(size_t part = 0);
  // `error` replaces the reply at the end of the round.
  void Refuse(std::string_view error);
  // A call that runs the command on one row. The answer's text is the command's reply.
  void AskRow(std::string_view row, std::span<const std::string_view> arguments, size_t part = 0);

  [[nodiscard]] command::ReplyWriter out() { return {reply_, dialect_}; }
  [[nodiscard]] Dialect dialect() const { return dialect_; }
  [[nodiscard]] Backend& backend() const { return *backend_; }
  [[nodiscard]] Consistency consistency() const { return {.timeline = timeline_}; }

  Footprint footprint_;

 private:
  void OnReply(size_t part, const Status& status, const Reply& reply);
  void EndRound();

  const command::Spec* spec_;
  Backend* backend_;
  Observer* observer_ = nullptr;
  Dialect dialect_;
  bool timeline_;
  State state_ = State::kReady;
  bool crowded_out_ = false;
  uint32_t unanswered_ = 0;
  size_t wanted_bytes_ = 0;
  std::string reply_;
  std::string refusal_;
  std::optional<Error> failure_;
};

}  // namespace spinnaker::resp
