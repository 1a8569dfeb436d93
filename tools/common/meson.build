common_deps = [base_dep, threads]
common_sources = files(
  'command.cc',
  'json_writer.cc',
  'output.cc',
  'spelling.cc',
  'text_decoding.cc',
  'text_table.cc',
)

# Apart, since CLI11 and spdlog are slow to compile. It must be optimised all the same: the linker
# may take its copy of a template, such as std::string's, for the whole program.
common_wrappers = static_library(
  'common_wrappers',
  files('command_parser.cc', 'message_log.cc'),
  cpp_args: '-DSPIN_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [common_deps, dependency('CLI11'), dependency('spdlog')],
)
common_dep = declare_dependency(
  link_with: [common_wrappers, static_library('common', common_sources, dependencies: common_deps)],
  dependencies: common_deps,
)

security_flags_deps = [common_dep, security_dep]
security_flags_dep = declare_dependency(
  link_with: static_library('security_flags', 'security_flags.cc', dependencies: security_flags_deps),
  dependencies: security_flags_deps,
)

# Each program adds itself, and the top meson.build links to it from the build's root.
programs = []

local_cluster_deps = [common_dep, coord_dep, io_dep, zookeeper_dep]
local_cluster_sources = files(
  'child_process.cc',
  'directory_lock.cc',
  'local_cluster.cc',
  'blocking_zookeeper.cc',
)
local_cluster_dep = declare_dependency(
  link_with: static_library('local_cluster', local_cluster_sources, dependencies: local_cluster_deps),
  dependencies: local_cluster_deps,
)
