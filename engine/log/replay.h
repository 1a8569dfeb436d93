#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "engine/log/contents.h"
#include "engine/log/scanner.h"

namespace spinnaker::wal {

// Adds up a scan: the contents of the log, and each range's records after its flushed LSN.
class Replay final : public ScanVisitor {
 public:
  enum class Coverage : uint8_t {
    kWhole,       // Every record from the flushed LSN to the last is there.
    kSuperseded,  // The tables came from a peer, and the records do not lead on from them.
    kIncomplete,
  };

  Replay(const Geometry& geometry, const std::map<RangeId, Lsn>& flushed);

  void OnSegment(Generation generation, Slot slot) override;
  void OnEntry(const Entry& entry, Place start, Position last_batch) override;
  void OnGap(Position from) override;

  // These take a key of `flushed`.
  [[nodiscard]] Coverage Evaluate(RangeId range) const;
  [[nodiscard]] std::vector<std::string> TakeRecords(RangeId range);
  // The first damage that may have held records which the range needs.
  [[nodiscard]] std::optional<Position> FirstLoss(RangeId range) const {
    return tails_.at(range).first_loss;
  }

  [[nodiscard]] Contents& contents() { return contents_; }

 private:
  struct Tail {
    Lsn flushed;
    bool diverges = false;  // The log holds another LSN in the place of `flushed`.
    std::map<Sequence, std::string> records;
    std::optional<Position> first_loss;
    // It lacks records that were released before the scan began. All that is retained, which may
    // be far more than memory, would be of no use.
    bool cut_off = false;
  };

  void BridgeGap(const Entry& restated, Tail* tail);
  [[nodiscard]] bool HasRange(RangeId range) const { return contents_.ranges.contains(range); }
  static void Follow(const Entry& entry, Tail& tail);

  Contents contents_;
  std::map<RangeId, Tail> tails_;
  std::map<RangeId, RangeState> before_gap_;
  std::optional<Position> gap_ahead_;  // Until the segment after it starts.
  std::optional<Position> gap_;        // Set while that segment's restatement is read.
};

}  // namespace spinnaker::wal
