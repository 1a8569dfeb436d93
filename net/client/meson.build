client_deps = [io_dep, protocol_dep]
session_sources = files(
  'call.cc',
  'node_link.cc',
  'range_map.cc',
  'session.cc',
  'session_retries.cc',
)
client_dep = declare_dependency(
  link_with: static_library('session', session_sources, dependencies: client_deps),
  dependencies: client_deps,
)
