consensus_test_sources = files(
  'cohort_change_test.cc',
  'figures_test.cc',
  'parts_test.cc',
  'rest_test.cc',
  'safety_rules_test.cc',
  'scripted_cohort.cc',
)
test(
  'consensus',
  executable('consensus_test', consensus_test_sources, dependencies: [consensus_dep, coord_dep, gtest]),
  suite: 'unit',
)
