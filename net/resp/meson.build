resp_sources = files(
  'commands.cc',
  'connection_commands.cc',
  'cursors.cc',
  'glob.cc',
  'key_commands.cc',
  'operation.cc',
  'parser.cc',
  'pipeline.cc',
  'read_commands.cc',
  'scan_commands.cc',
  'server_commands.cc',
  'write_commands.cc',
  'writer.cc',
)
resp_dep = declare_dependency(
  link_with: static_library(
    'resp',
    resp_sources,
    cpp_args: '-DSPIN_VERSION="@0@"'.format(meson.project_version()),
    dependencies: client_dep,
  ),
  dependencies: client_dep,
)
