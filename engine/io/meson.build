io_deps = [base_dep, liburing, threads]
io_sources = files(
  'direct_device.cc',
  'file_system.cc',
  'posix_file_system.cc',
  'posix_mapped_file.cc',
  'resolver.cc',
  'socket_address.cc',
  'socket_buffers.cc',
  'timer_queue.cc',
  'uncached_file.cc',
  'uring_loop.cc',
  'uring_network.cc',
  'uring_socket.cc',
  'uring_watch.cc',
  'worker_lanes.cc',
)
io_dep = declare_dependency(
  link_with: static_library('io', io_sources, dependencies: io_deps),
  dependencies: io_deps,
)
