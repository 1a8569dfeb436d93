#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/bounds.h"

namespace spinnaker::resp {

inline constexpr size_t kMaxArguments = size_t{1} << 20;
inline constexpr size_t kMaxInlineBytes = 64 * kKiB;

// Finds the commands in a client's bytes: arrays of bulk strings, or inline lines. It copies no
// bulk string, and goes on where it stopped, so a command costs the same however it is cut up.
class Parser {
 public:
  enum class Found : uint8_t {
    kTooLittle,  // The command will take at least `bytes`.
    kCommand,
    kNothing,    // A blank line, an empty array, or more of a refused command.
    kOversized,  // A declared length is past a limit. The rest of that command will be kNothing.
    kGarbage,    // No further command can be found.
  };

  struct Step {
    Found found = Found::kTooLittle;
    size_t bytes = 0;
  };

  // `input` is not empty, and starts where the last step that was popped ended. It may move and
  // grow between calls. Any step but kTooLittle is given again until it is popped.
  Step Next(std::string_view input);
  void Pop();

  // Of a kCommand. The views point into `input` or into the parser, until Pop().
  void GetArguments(std::string_view input, std::vector<std::string_view>& arguments) const;
  // Of a kOversized or a kGarbage.
  [[nodiscard]] const std::string& problem() const { return problem_; }

  [[nodiscard]] size_t held_bytes() const { return spans_.size() * sizeof(Span); }

 private:
  struct Span {
    uint32_t start;
    uint32_t size;
  };

  Step ReadArray(std::string_view input);
  Step ReadLine(std::string_view input);
  Step SkipRefused(std::string_view input);
  // These give nothing if the header is whole and good.
  std::optional<Step> ReadArrayHeader(std::string_view input);
  std::optional<Step> ReadBulkHeader(std::string_view input, size_t& length);
  std::optional<Step> AdmitBulk(size_t length);
  bool SplitWords(std::string_view line);
  Step Problem(Found found, std::string problem);

  Step step_;
  size_t at_ = 0;         // All before it has been read.
  size_t left_ = 0;       // Bulk strings that have not ended.
  bool in_bulk_ = false;  // `at_` is the start of the last span.
  std::vector<Span> spans_;
  std::string words_;  // An inline command's arguments, without their quotes.
  std::string problem_;

  size_t skip_bytes_ = 0;
  size_t skip_bulks_ = 0;
};

}  // namespace spinnaker::resp
