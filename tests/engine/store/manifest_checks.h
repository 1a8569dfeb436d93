#pragma once

#include <string>
#include <string_view>

#include "engine/base/check.h"
#include "engine/base/envelope.h"
#include "engine/store/contents.h"
#include "engine/store/ship_protocol.h"

namespace spinnaker {

// Gives `body`, under a valid checksum, to the parsers of manifests and of shipments. Whatever they
// accept must be safe to use, and must survive another trip. True if it is a manifest.
inline bool ParseAsManifestAndShipment(std::string_view body) {
  const std::string message = Envelope{"SPINSHIP", 1, ""}.Seal(body);
  if (const Result<ShipMessage> parsed = ShipMessage::Decode(message)) {
    const std::string again = parsed->Encode();
    SPIN_CHECK(ShipMessage::Decode(again).value().Encode() == again);
  }

  const std::string sealed = Envelope{"SPINMANI", 1, ""}.Seal(body);
  const Result<Manifest> manifest = Manifest::Decode(sealed, "input");
  SPIN_CHECK(manifest || !Offer::Decode(std::string(2, '\0') + sealed));
  if (!manifest) {
    return false;
  }
  Contents contents{manifest->flushed,
                    manifest->dropped,
                    std::make_shared<std::string>(manifest->state),
                    {},
                    manifest->span};
  for (const auto& run : manifest->runs) {
    std::vector<TableSlice> slices;
    slices.reserve(run.size());
    for (const auto& [file_number, from, info, outside_bytes] : run) {
      slices.push_back(
          {std::make_shared<Table>("input", info, nullptr), file_number, from, outside_bytes});
    }
    contents.runs.push_back(std::make_shared<Run>(1, std::move(slices)));
  }
  SPIN_CHECK(Manifest::Decode(contents.ToManifest().Encode(), "copy").value() == *manifest);
  return true;
}

}  // namespace spinnaker
