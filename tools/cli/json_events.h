#pragma once

#include <string>

#include "tools/cli/text_input.h"

namespace spinnaker {

// Hears of the parts of a JSON value, in order. An error stops the reading.
class JsonListener {
 public:
  virtual ~JsonListener() = default;

  virtual Status OnOpen(char bracket) = 0;  // '{' or '['.
  virtual Status OnClose(char bracket) = 0;
  virtual Status OnName(std::string& name) = 0;
  virtual Status OnString(std::string& text) = 0;
  virtual Status OnLiteral(
      std::string text) = 0;  // A number as it was written, true, false or null.
};

// Reads the one object that `input` starts with, in bounded memory however long it is.
Status ReadJsonObject(TextInput& input, JsonListener& listener);

}  // namespace spinnaker
