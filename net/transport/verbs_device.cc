#include "net/transport/verbs_device.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <span>
#include <utility>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxSpareRegions = 4;
// What a provider locks for one channel's queues, at a generous guess.
constexpr size_t kQueueMemoryBytes = 128 * kKiB;

Error LockError(size_t bytes, int error_number) {
  Error error = VerbsError(fmt::format("cannot lock {} for RDMA", FormatSize(bytes)), error_number);
  rlimit limit{};
  if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    error.message += fmt::format(
        "; the memlock limit is {}: raise it with `ulimit -l unlimited`, or with "
        "LimitMEMLOCK=infinity under systemd",
        FormatSize(limit.rlim_cur));
  }
  return error;
}

Status TryDevice(ibv_device& device, const VerbsOptions& options) {
  const VerbsHandle<ibv_context, ibv_close_device> context(ibv_open_device(&device));
  if (!context) {
    Error error = VerbsError(fmt::format("cannot open RDMA device {}", device.name), errno);
    error.message += "; check that this user may use /dev/infiniband";
    return Fail(std::move(error));
  }
  SPIN_ASSIGN(const auto opened, VerbsDevice::Open(*context, options));
  const size_t bytes =
      options.expected_channels * (opened->shape().memory_bytes() + kQueueMemoryBytes);
  if (bytes > 0) {
    SPIN_TRY(RegisteredMemory::Create(opened->domain(), bytes));
  }
  return {};
}

}  // namespace

Error VerbsError(std::string_view what, int error_number) {
  return {Code::kIo, SystemError(what, error_number).message};
}

Result<std::unique_ptr<RegisteredMemory>> RegisteredMemory::Create(ibv_pd& domain, size_t bytes) {
  void* data = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (data == MAP_FAILED) {
    return Fail(LockError(bytes, errno));
  }
  std::unique_ptr<RegisteredMemory> memory(new RegisteredMemory(static_cast<char*>(data), bytes));
  memory->region_ = ibv_reg_mr(&domain, data, bytes, IBV_ACCESS_LOCAL_WRITE);
  if (memory->region_ == nullptr) {
    return Fail(LockError(bytes, errno));
  }
  return memory;
}

RegisteredMemory::~RegisteredMemory() {
  if (region_ != nullptr) {
    ibv_dereg_mr(region_);
  }
  munmap(data_, bytes_);
}

Result<std::unique_ptr<VerbsDevice>> VerbsDevice::Open(ibv_context& context,
                                                       const VerbsOptions& options) {
  const std::string name = fmt::format("RDMA device {}", context.device->name);
  if (context.device->transport_type != IBV_TRANSPORT_IB) {
    return Fail(Code::kIo, name + " is neither InfiniBand nor RoCE; use --transport tcp");
  }
  ibv_device_attr limits{};
  if (const int error = ibv_query_device(&context, &limits); error != 0) {
    return Fail(VerbsError("cannot query " + name, error));
  }
  QueueShape shape{options.buffers, options.buffer_bytes};
  for (unsigned port = 1; port <= limits.phys_port_cnt; ++port) {
    ibv_port_attr port_limits{};
    if (ibv_query_port(&context, static_cast<uint8_t>(port), &port_limits) == 0 &&
        port_limits.max_msg_sz > 0) {
      shape.buffer_bytes = std::min(shape.buffer_bytes, port_limits.max_msg_sz);
    }
  }
  const auto fits = [&] {
    return std::cmp_less_equal(std::max(shape.send_depth(), shape.receive_depth()),
                               limits.max_qp_wr) &&
           std::cmp_less_equal(shape.send_depth() + shape.receive_depth(), limits.max_cqe) &&
           shape.memory_bytes() <= limits.max_mr_size;
  };
  while (!fits()) {
    if (--shape.buffers < kMinVerbsBuffers) {
      return Fail(Code::kIo, name + " has queues or regions too small; use --transport tcp");
    }
  }
  std::unique_ptr<VerbsDevice> device(new VerbsDevice());
  device->shape_ = shape;
  device->domain_.reset(ibv_alloc_pd(&context));
  if (!device->domain_) {
    return Fail(VerbsError("cannot make a protection domain on " + name, errno));
  }
  return device;
}

Result<std::unique_ptr<RegisteredMemory>> VerbsDevice::TakeMemory(VerbsCounters& counters) {
  if (spare_.empty()) {
    ++counters.registrations;
    return RegisteredMemory::Create(*domain_, shape_.memory_bytes());
  }
  std::unique_ptr<RegisteredMemory> memory = std::move(spare_.back());
  spare_.pop_back();
  return memory;
}

void VerbsDevice::GiveBack(std::unique_ptr<RegisteredMemory> memory) {
  if (memory && spare_.size() < kMaxSpareRegions) {
    spare_.push_back(std::move(memory));
  }
}

Status CheckVerbsAreUsable(const VerbsOptions& options) {
  int count = 0;
  const VerbsHandle<ibv_device*, ibv_free_device_list> devices(ibv_get_device_list(&count));
  Status outcome = Fail(Code::kIo,
                        "there is no RDMA device; load the adapter's driver and install "
                        "ibverbs-providers (`ibv_devices` must list it), or use --transport tcp");
  for (ibv_device* device : std::span(devices.get(), devices ? static_cast<size_t>(count) : 0)) {
    outcome = TryDevice(*device, options);
    if (outcome) {
      break;
    }
  }
  return outcome;
}

}  // namespace spinnaker
