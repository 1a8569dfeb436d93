test(
  'election',
  executable('election_test', 'election_test.cc', dependencies: [coord_dep, sim_world_dep, gtest]),
  suite: 'unit',
)
