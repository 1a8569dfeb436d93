io_deps = [base_dep, liburing, threads]
io_sources = files(
  'file_system.cc',
)
io_dep = declare_dependency(
  link_with: static_library('io', io_sources, dependencies: io_deps),
  dependencies: io_deps,
)
