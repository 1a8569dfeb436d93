// The only file of spin-cli that compiles nlohmann-json.
#include "tools/cli/json_events.h"

#include <fmt/core.h>

#include <iterator>
#include <nlohmann/json.hpp>

#include "engine/base/bounds.h"
#include "tools/cli/row_printer.h"

namespace spinnaker {
namespace {

using Json = nlohmann::json;

// The largest value, with each byte written as \u00NN.
constexpr size_t kMaxJsonTokenBytes = 6 * kMaxValueBytes + kKiB;

class JsonEventSource final : public Json::json_sax_t {
 public:
  // The text, as the parser wants it. It ends early at a token that is too long.
  struct Cursor {
    using iterator_category = std::input_iterator_tag;
    using value_type = char;
    using difference_type = std::ptrdiff_t;
    using pointer = const char*;
    using reference = char;

    char operator*() const { return source->input_->Peek().front(); }
    Cursor& operator++() {
      source->input_->Skip(1);
      ++source->token_bytes_;
      return *this;
    }
    bool operator==(const Cursor& /*end*/) const {
      return source->token_bytes_ > kMaxJsonTokenBytes || source->input_->Peek().empty();
    }

    JsonEventSource* source;
  };

  JsonEventSource(TextInput& input, JsonListener& listener)
      : input_(&input), listener_(&listener) {}

  Status Read() {
    Json::sax_parse(Cursor{this}, Cursor{this}, this, Json::input_format_t::json, /*strict=*/false);
    return status_;
  }

  bool null() override { return Pass(listener_->OnLiteral("null")); }
  bool boolean(bool truth) override { return Pass(listener_->OnLiteral(truth ? "true" : "false")); }
  // Only a number with a minus sign comes here.
  bool number_integer(int64_t number) override {
    return Pass(listener_->OnLiteral(number == 0 ? "-0" : std::to_string(number)));
  }
  bool number_unsigned(uint64_t number) override {
    return Pass(listener_->OnLiteral(std::to_string(number)));
  }
  bool number_float(double /*rounded*/, const std::string& digits) override {
    return Pass(listener_->OnLiteral(digits));
  }
  bool string(std::string& text) override { return Pass(listener_->OnString(text)); }
  bool binary(Json::binary_t& /*never in text*/) override { return false; }
  bool start_object(size_t /*size*/) override { return Pass(listener_->OnOpen('{')); }
  bool key(std::string& name) override { return Pass(listener_->OnName(name)); }
  bool end_object() override { return Pass(listener_->OnClose('}')); }
  bool start_array(size_t /*size*/) override { return Pass(listener_->OnOpen('[')); }
  bool end_array() override { return Pass(listener_->OnClose(']')); }

  bool parse_error(size_t /*position*/, const std::string& /*token*/,
                   const Json::exception& error) override {
    if (token_bytes_ > kMaxJsonTokenBytes) {
      return Pass(Fail(Code::kInvalid,
                       fmt::format("a value is past the limit of {}MiB", kMaxValueBytes / kMiB)));
    }
    // What comes before the cause is a position within this object, not within the file.
    std::string_view cause = error.what();
    const size_t dash = cause.find(" - ");
    cause.remove_prefix(dash != std::string_view::npos ? dash + 3 : cause.find("] ") + 2);
    return Pass(Fail(Code::kInvalid, "this is not valid JSON: " + Legible(cause.substr(0, 160))));
  }

 private:
  bool Pass(Status status) {
    token_bytes_ = 0;
    status_ = std::move(status);
    return status_.has_value();
  }

  TextInput* input_;
  JsonListener* listener_;
  size_t token_bytes_ = 0;
  Status status_;
};

}  // namespace

Status ReadJsonObject(TextInput& input, JsonListener& listener) {
  return JsonEventSource(input, listener).Read();
}

}  // namespace spinnaker
