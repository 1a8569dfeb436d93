range_test_sources = files(
  'pending_budget_test.cc',
  'write_evaluator_test.cc',
)
test(
  'range',
  executable('range_test', range_test_sources, dependencies: [gtest, range_dep, sim_world_dep]),
  suite: 'unit',
)
