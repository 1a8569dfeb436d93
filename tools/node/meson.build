node_deps = [common_dep, consensus_dep, coord_dep, log_dep, protocol_dep, store_dep, transport_dep, json]
node_sources = files(
  'admin.cc',
  'admin_status.cc',
  'backup_source.cc',
  'client_server.cc',
  'client_server_connection.cc',
  'identity.cc',
  'inventory.cc',
  'map_keeper.cc',
  'node.cc',
  'peers.cc',
  'range.cc',
  'range_service.cc',
  'range_state.cc',
  'reads.cc',
  'recovery.cc',
  'reshaper.cc',
  'shard.cc',
  'shard_replicas.cc',
  'shards.cc',
  'shipping.cc',
  'writes.cc',
)
node_dep = declare_dependency(
  link_with: static_library('node', node_sources, dependencies: node_deps),
  dependencies: node_deps,
)
