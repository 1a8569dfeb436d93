#include "tools/node/control/identity.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"
#include "engine/base/text.h"
#include "engine/store/ranges_directory.h"

namespace spinnaker {
namespace {

constexpr const char* kIdentityName = "IDENTITY";
constexpr std::string_view kStandaloneNodeName = "local";

// Every release reads this file before it writes any, so its version bars the older ones (rule 17).
Envelope IdentityEnvelope(FormatVersion format) {
  return {"SPINIDNT", Raw(format), "identity file"};
}

std::string DescribeNode(std::string_view name) {
  return name.empty() ? "a standalone node" : "node " + Printable(name);
}

Identity NewIdentity(Loop& loop, const NodeOptions& options) {
  Identity identity{.member = {.name = options.name, .directory = {loop.Random(), loop.Random()}}};
  if (identity.standalone()) {
    const NodeId self{1};
    identity.member.id = self;
    identity.member.map = {.cluster = {loop.Random(), loop.Random()},
                           .version = 1,
                           .nodes = {{self, std::string(kStandaloneNodeName)}},
                           .ranges = {{.id = RangeId{1}, .cohort = {self}}},
                           .format = options.initial_format};
  }
  return identity;
}

Status CheckName(const Identity& identity, const NodeOptions& options) {
  if (identity.member.name == options.name) {
    return {};
  }
  return Fail(Code::kInvalid,
              fmt::format("data directory {} belongs to {}, not {}; check --data-dir, --name and "
                          "--zookeeper",
                          options.data_dir, DescribeNode(identity.member.name),
                          DescribeNode(options.name)));
}

Status CheckLog(const Identity& identity, const LogIdentity& log, const std::string& path,
                const NodeOptions& options) {
  if (!log.owner) {
    if (identity.established && log.id != identity.log && !identity.HasPeers() &&
        !options.salvage) {
      return Fail(
          Code::kCorrupt,
          fmt::format("the log of data directory {} is missing: {} is a new, empty one, and "
                      "there is no peer to recover from. Check --log-device, or pass "
                      "--salvage to go on without the writes that only the log held",
                      options.data_dir, path));
    }
    return {};
  }
  if (log.owner->node_name != options.name) {
    return Fail(Code::kInvalid,
                fmt::format("log device {} belongs to {}, not {}; check --log-device", path,
                            DescribeNode(log.owner->node_name), DescribeNode(options.name)));
  }
  if (log.owner->directory != identity.member.directory || log.id != identity.log) {
    return Fail(
        Code::kInvalid,
        fmt::format("log device {} belongs to another data directory than {}, or to an "
                    "earlier life of it; check --log-device and --data-dir. To discard what "
                    "it holds, run `spin-admin log format --force` on it",
                    path, options.data_dir));
  }
  return {};
}

}  // namespace

bool Identity::HasPeers() const {
  return std::ranges::all_of(member.map.ranges,
                             [](const RangeRoute& range) { return range.cohort.size() > 1; });
}

Result<std::optional<Identity>> LoadIdentity(FileSystem& files, const std::string& data_dir) {
  const std::string path = data_dir + "/" + kIdentityName;
  const Result<std::string> bytes = files.ReadAll(path);
  if (!bytes && bytes.error().code == Code::kNotFound) {
    return std::nullopt;
  }
  SPIN_TRY(bytes);
  const Envelope envelope = IdentityEnvelope(kNewestFormat);
  SPIN_ASSIGN(const std::string_view body, envelope.Open(*bytes, path));
  Decoder in(body);
  Identity identity{{std::string(in.Bytes()), in.GetUuid(), in.Varint<NodeId>(),
                     RoutingTable::DecodeBaseFrom(in), in.Varint(), in.Fixed<uint64_t>()},
                    in.GetUuid(),
                    in.Fixed<uint64_t>(),
                    in.Varint<bool>(),
                    in.Varint<bool>(),
                    in.Varint<bool>()};
  const std::vector<RangeId> held = in.List<RangeId>();
  identity.history = {{held.begin(), held.end()}, in.Varint<RangeId>()};
  identity.member.map.DecodeExtensionFrom(in);
  if (!in.ok()) {
    return Fail(envelope.Malformed(path));
  }
  return identity;
}

Status SaveIdentity(FileSystem& files, const std::string& data_dir, const Identity& identity) {
  std::string body;
  Encoder out(body);
  const Member& member = identity.member;
  out.Bytes(member.name).Put(member.directory).Varint(member.id);
  member.map.EncodeBaseTo(out);
  out.Varint(member.incarnation).Fixed(member.token);
  out.Put(identity.log).Fixed(identity.fingerprint);
  out.Varint(identity.established).Varint(identity.log_is_vouched).Varint(identity.in_use);
  const ReplicaHistory& history = identity.history;
  out.List(std::vector(history.held.begin(), history.held.end())).Varint(history.unknown_through);
  member.map.EncodeExtensionTo(out);
  return ReplaceFile(files, data_dir, kIdentityName,
                     IdentityEnvelope(member.map.format).Seal(body));
}

Result<Inspection> Inspect(const NodeEnvironment& environment, const NodeOptions& options) {
  FileSystem& files = *environment.files;
  const std::string ranges = RangesDirectory(options.data_dir);
  SPIN_TRY(files.MakeDirectory(ranges));
  SPIN_ASSIGN(const std::optional<Identity> stored, LoadIdentity(files, options.data_dir));
  SPIN_ASSIGN(const std::vector<std::string> contents, files.List(ranges));
  if (!stored && !contents.empty()) {
    return Fail(Code::kCorrupt,
                fmt::format("data directory {} holds tables but no {} file; restore that file, or "
                            "start from an empty directory",
                            options.data_dir, kIdentityName));
  }

  Inspection found{stored ? *stored : NewIdentity(*environment.loop, options)};
  Identity& identity = found.identity;
  SPIN_TRY(CheckName(identity, options));
  SPIN_ASSIGN(const LogIdentity log, ReadLogIdentity(*environment.log_device));
  SPIN_TRY(CheckLog(identity, log, environment.log_device->path(), options));

  // A copy of a directory that was stopped cleanly is exact, and the incarnation tells whether it
  // is the latest. Nothing tells how much a copy of one in use has missed.
  SPIN_ASSIGN(const uint64_t fingerprint, files.Fingerprint(ranges));
  found.copied_in_use =
      identity.in_use && !identity.standalone() && fingerprint != identity.fingerprint;
  if (found.copied_in_use && !options.salvage) {
    return Fail(Code::kInvalid,
                fmt::format("data directory {} is a copy of node {}'s, made while that was in use "
                            "or after a crash, so it may lack acknowledged writes. Use the "
                            "original, or an empty directory, which is rebuilt from the peers; or "
                            "pass --salvage if the original is gone for good",
                            options.data_dir, options.name));
  }
  if (found.copied_in_use) {  // It stays a copy until its hard state says so.
    identity.history.unknown_through = ReplicaHistory::kAllRanges;
  } else {
    identity.fingerprint = fingerprint;
  }
  found.fingerprint = fingerprint;
  found.stored_format = stored ? stored->member.map.format : FormatVersion::k1;
  found.log_is_claimed = log.owner.has_value();
  identity.log_is_vouched &= identity.log == log.id;
  identity.log = log.id;
  return found;
}

}  // namespace spinnaker
