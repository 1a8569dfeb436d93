resp_deps = [client_dep, command_dep]
resp_sources = files(
  'commands.cc',
  'connection_commands.cc',
  'format1_writes.cc',
  'key_commands.cc',
  'operation.cc',
  'parser.cc',
  'pipeline.cc',
  'read_commands.cc',
  'scan_commands.cc',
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
