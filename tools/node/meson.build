node_deps = [common_dep, json, range_dep, server_dep]
node_sources = files(
  'admin/admin.cc',
  'admin/admin_status.cc',
  'admin/stats.cc',
  'control/identity.cc',
  'control/inventory.cc',
  'control/recovery.cc',
  'control/shards.cc',
  'node.cc',
  'shard/shard.cc',
  'shard/shard_replicas.cc',
)
node_dep = declare_dependency(
  link_with: static_library('node', node_sources, dependencies: node_deps),
  dependencies: node_deps,
)
