server_deps = [resp_dep, security_dep]
server_sources = files(
  'client_budget.cc',
  'client_server.cc',
  'client_server_connection.cc',
  'local_network.cc',
  'resp_connection.cc',
  'served_connection.cc',
)
server_dep = declare_dependency(
  link_with: static_library('server', server_sources, dependencies: server_deps),
  dependencies: server_deps,
)
