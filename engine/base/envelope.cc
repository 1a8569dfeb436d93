#include "engine/base/envelope.h"

#include <fmt/core.h>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/coding.h"

namespace spinnaker {

std::string Envelope::Seal(std::string_view body) const {
  SPIN_CHECK(magic.size() == 8 && body.size() <= UINT32_MAX);
  std::string out;
  out.reserve(body.size() + kOverheadBytes);
  Encoder encoder(out);
  encoder.Append(magic).Fixed(version).Fixed(static_cast<uint32_t>(body.size())).Append(body);
  encoder.Fixed(Checksum(out));
  return out;
}

Result<std::string_view> Envelope::Open(std::string_view bytes, std::string_view where) const {
  Decoder in(bytes);
  if (in.Take(magic.size()) != magic) {
    return Fail(Code::kCorrupt,
                fmt::format("{} is not a Spinnaker {}: its magic number is wrong", where, name));
  }
  const auto found = in.Fixed<uint32_t>();
  const std::string_view body = in.Take(in.Fixed<uint32_t>());
  const std::string_view covered = bytes.substr(0, bytes.size() - in.rest().size());
  const auto checksum = in.Fixed<uint64_t>();
  if (!in.ok()) {
    return Fail(Code::kCorrupt, fmt::format("{} {} is damaged: it is cut short", name, where));
  }
  if (checksum != Checksum(covered)) {
    return Fail(Code::kCorrupt,
                fmt::format("{} {} is damaged: its checksum is wrong", name, where));
  }
  if (found > version) {
    return Fail(Code::kInvalid,
                fmt::format("{} {} has format version {}, and this build reads up to version {}; "
                            "use a newer Spinnaker",
                            name, where, found, version));
  }
  return body;
}

Error Envelope::Malformed(std::string_view where) const {
  return {Code::kCorrupt, fmt::format("{} {} is damaged: its fields do not decode", name, where)};
}

}  // namespace spinnaker
