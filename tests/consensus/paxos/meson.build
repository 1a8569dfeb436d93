paxos_test_sources = files(
  'cohort_change_test.cc',
  'figures_test.cc',
  'parts_test.cc',
  'quiescence_test.cc',
  'safety_rules_test.cc',
  'scripted_cohort.cc',
  'soundness_test.cc',
)
test(
  'paxos',
  executable('paxos_test', paxos_test_sources, dependencies: [paxos_dep, coord_dep, gtest]),
  suite: 'unit',
)
