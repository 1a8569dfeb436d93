coord_deps = [protocol_dep]
coord_sources = files(
  'balance.cc',
  'bootstrap.cc',
  'election.cc',
  'map_edits.cc',
  'map_keeper.cc',
  'membership.cc',
  'placement.cc',
  'znodes.cc',
)
coord_dep = declare_dependency(
  link_with: static_library('coord', coord_sources, dependencies: coord_deps),
  dependencies: coord_deps,
)

# Apart, so that the simulator and the client library do not link ZooKeeper.
zookeeper_deps = [base_dep, cpp.find_library('zookeeper_mt', has_headers: 'zookeeper/zookeeper.h')]
zookeeper_sources = files(
  'zookeeper.cc',
  'zookeeper_address.cc',
  'zookeeper_session.cc',
)
zookeeper_dep = declare_dependency(
  link_with: static_library(
    'zookeeper_coordinator',
    zookeeper_sources,
    cpp_args: '-DTHREADED',
    dependencies: zookeeper_deps,
  ),
  dependencies: zookeeper_deps,
)
