#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/check.h"
#include "net/resp/parser.h"

namespace spinnaker::resp {

// Each command as its arguments, and each problem as "!" and its text.
using Parsed = std::vector<std::vector<std::string>>;

// Feeds a parser as a stream does, `piece_bytes` at a time.
inline Parsed ParseInPieces(std::string_view bytes, size_t piece_bytes) {
  Parser parser;
  Parsed parsed;
  std::vector<std::string_view> arguments;
  size_t consumed = 0;
  size_t arrived = std::min(piece_bytes, bytes.size());
  while (consumed < bytes.size()) {
    const std::string_view input = bytes.substr(consumed, arrived - consumed);
    const Parser::Step step = input.empty() ? Parser::Step{.bytes = 1} : parser.Next(input);
    if (step.found == Parser::Found::kTooLittle) {
      SPIN_CHECK(step.bytes > input.size() && step.bytes <= kMaxRequestBytes + 32);
      if (arrived == bytes.size()) {
        break;
      }
      arrived += std::min(piece_bytes, bytes.size() - arrived);
      continue;
    }
    if (step.found == Parser::Found::kCommand) {
      parser.GetArguments(input, arguments);
      SPIN_CHECK(!arguments.empty());
      parsed.emplace_back(arguments.begin(), arguments.end());
    } else if (step.found != Parser::Found::kNothing) {
      parsed.push_back({"!", parser.problem()});
    }
    if (step.found == Parser::Found::kGarbage) {
      break;
    }
    SPIN_CHECK(step.bytes > 0 && step.bytes <= input.size());
    consumed += step.bytes;
    parser.Pop();
  }
  return parsed;
}

}  // namespace spinnaker::resp
