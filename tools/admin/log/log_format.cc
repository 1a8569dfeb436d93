#include <fmt/core.h>

#include "engine/base/text.h"
#include "engine/log/log_file.h"
#include "tools/admin/log/log_commands.h"
#include "tools/admin/log/log_survey.h"
#include "tools/admin/log/log_target.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct FormatRequest {
  std::string path;
  LogFormatOptions format;
  bool force = false;
  bool json = false;
};

Status RunLogFormat(const FormatRequest& request) {
  SPIN_ASSIGN(const auto device, FormatTarget(request.path, request.format, request.force));
  SPIN_ASSIGN(const auto& superblocks, wal::ReadSuperblock(*device));
  const wal::Superblock& superblock = *superblocks.newest;
  if (request.json) {
    JsonWriter json;
    WriteLogIdentity(json.Object(), request.path, superblock);
    Print(json.End().Line());
  } else {
    Print(fmt::format("formatted {} as log {}: {}\n", request.path,
                      ToString(superblock.identity.id), DescribeGeometry(superblock.geometry)));
  }
  return {};
}

}  // namespace

void AddLogFormat(Command& log) {
  Command& command = log.Subcommand("format", "Make a device or a file into an empty log");
  auto& request = command.Keep<FormatRequest>();
  command.Text("PATH", request.path, "A block device, or a file, which is made if it is missing")
      .Required();
  command.Size("--size", request.format.size_bytes,
               "Of the log (default: all of a device or file, or 256MiB for a new file)",
               kMinLogBytes);
  command.Size("--segment-size", request.format.segment_bytes,
               "The unit of recycling (default: what suits the size)", 1);
  command.Switch("--force", request.force, "Destroy a log, a file system or a partition table");
  command.Switch("--json", request.json, "Print JSON");
  command.Example("spin-admin log format /dev/nvme1n1");
  command.Example("spin-admin log format /fast/n1.log --size 1GiB");
  command.Action([&request] { return RunLogFormat(request); });
}

}  // namespace spinnaker
