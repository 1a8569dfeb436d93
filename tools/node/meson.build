node_deps = [consensus_dep, coord_dep, log_dep, protocol_dep, store_dep, transport_dep, json]
node_sources = files(
  'admin.cc',
  'client_server.cc',
  'client_server_connection.cc',
  'identity.cc',
  'node.cc',
  'peers.cc',
  'range.cc',
  'range_service.cc',
  'reads.cc',
  'shard.cc',
  'shipping.cc',
  'writes.cc',
)
node_dep = declare_dependency(
  link_with: static_library('node', node_sources, dependencies: node_deps),
  dependencies: node_deps,
)
