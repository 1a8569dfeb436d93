command_deps = [base_dep]
command_sources = files(
  'cursors.cc',
  'glob.cc',
  'reply_writer.cc',
)
command_dep = declare_dependency(
  link_with: static_library('command', command_sources, dependencies: command_deps),
  dependencies: command_deps,
)
