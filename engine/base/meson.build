base_args = []
if cpp.has_function('XXH3_64bits_withSeed_dispatch', dependencies: xxhash)
  base_args += cpp.has_header('xxh_x86dispatch.h') ? ['-DSPIN_XXH_DISPATCH'] : []
endif

base_deps = [declare_dependency(include_directories: root), fmt, threads, xxhash]
base_sources = files(
  'cell.cc',
  'check.cc',
  'checksum.cc',
  'envelope.cc',
  'host_port.cc',
  'ids.cc',
  'logging.cc',
  'rare_path.cc',
  'record.cc',
  'result.cc',
  'size_limits.cc',
  'text.cc',
  'thread.cc',
)
base_dep = declare_dependency(
  link_with: static_library('base', base_sources, cpp_args: base_args, dependencies: base_deps),
  dependencies: base_deps,
)
