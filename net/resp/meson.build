resp_deps = [client_dep, command_dep]
resp_sources = files(
  'commands.cc',
  'connection_commands.cc',
  'footprint.cc',
  'format1.cc',
  'format1_writes.cc',
  'operation.cc',
  'parser.cc',
  'pipeline.cc',
  'row_operations.cc',
  'server_commands.cc',
)
resp_dep = declare_dependency(
  link_with: static_library(
    'resp',
    resp_sources,
    cpp_args: '-DSPIN_VERSION="@0@"'.format(meson.project_version()),
    dependencies: resp_deps,
  ),
  dependencies: resp_deps,
)
