test(
  'election',
  executable('election_test', ['balance_test.cc', 'election_test.cc', 'membership_test.cc'], dependencies: [coord_dep, sim_world_dep, gtest]),
  suite: 'unit',
)
test(
  'zookeeper',
  executable('zookeeper_test', 'zookeeper_test.cc', dependencies: [zookeeper_dep, local_cluster_dep, gtest]),
  suite: ['unit', 'threads'],
  timeout: 300,
)
test(
  'bootstrap',
  executable('bootstrap_test', ['bootstrap_test.cc', 'format_version_test.cc'], dependencies: [coord_dep, sim_world_dep, gtest]),
  suite: 'unit',
)
