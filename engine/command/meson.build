command_deps = [base_dep]
command_sources = files(
  'call.cc',
  'cells.cc',
  'commands.cc',
  'cursors.cc',
  'glob.cc',
  'hashes.cc',
  'keys.cc',
  'numbers.cc',
  'reply_writer.cc',
  'row_write.cc',
  'scans.cc',
  'strings.cc',
)
command_dep = declare_dependency(
  link_with: static_library('command', command_sources, dependencies: command_deps),
  dependencies: command_deps,
)
