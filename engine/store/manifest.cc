#include "engine/store/manifest.h"

#include <fmt/core.h>

#include <set>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"

namespace spinnaker {
namespace {

constexpr Envelope kManifestEnvelope{"SPINMANI", 1, "manifest"};

bool IsCoherent(const Manifest& manifest) {
  std::set<uint64_t> file_numbers;
  for (const auto& run : manifest.runs) {
    std::string_view previous;
    for (const auto& [file_number, from, info, outside_bytes] : run) {
      const std::string& smallest = from.empty() ? info.smallest : from;
      if (smallest <= previous || smallest < info.smallest || smallest > info.largest ||
          info.totals.max_lsn.sequence > manifest.flushed.sequence ||
          !file_numbers.insert(file_number).second) {
        return false;
      }
      previous = info.largest;
    }
    if (run.empty()) {
      return false;
    }
  }
  return manifest.dropped <= manifest.flushed.sequence;
}

}  // namespace

std::string Manifest::Encode() const {
  std::string body;
  Encoder out(body);
  out.Put(flushed).Varint(dropped).Bytes(state).Bytes(span.from).Bytes(span.to);
  out.Varint(runs.size());
  for (const auto& run : runs) {
    out.Varint(run.size());
    for (const Listing& listing : run) {
      out.Varint(listing.file_number).Bytes(listing.from);
      listing.info.EncodeTo(out);
      out.Varint(listing.outside_bytes);
    }
  }
  return kManifestEnvelope.Seal(body);
}

Result<Manifest> Manifest::Decode(std::string_view bytes, std::string_view where) {
  SPIN_ASSIGN(const std::string_view body, kManifestEnvelope.Open(bytes, where));
  Decoder in(body);
  Manifest manifest{in.GetLsn(), in.Varint(), std::string(in.Bytes())};
  manifest.span = {std::string(in.Bytes()), std::string(in.Bytes())};
  for (size_t runs = in.Count(); runs > 0 && in.ok(); --runs) {
    auto& run = manifest.runs.emplace_back();
    for (size_t tables = in.Count(); tables > 0 && in.ok(); --tables) {
      run.push_back({in.Varint(), std::string(in.Bytes()), TableInfo::DecodeFrom(in), in.Varint()});
    }
  }
  if (!in.ok() || !in.empty() || bytes.size() != body.size() + Envelope::kOverheadBytes ||
      !IsCoherent(manifest)) {
    return Fail(kManifestEnvelope.Malformed(where));
  }
  return manifest;
}

Result<Manifest> Manifest::Read(FileSystem& files, const std::string& directory) {
  const std::string path = fmt::format("{}/{}", directory, kManifestName);
  SPIN_ASSIGN(const auto file, files.Map(path));
  std::string bytes(file->size(), '\0');
  file->Prefetch(0, bytes.size());
  SPIN_TRY(file->Read(0, bytes.size(), bytes.data()));
  return Decode(bytes, path);
}

std::string TableFileName(uint64_t file_number) {
  return fmt::format("{:06}{}", file_number, kTableSuffix);
}

}  // namespace spinnaker
