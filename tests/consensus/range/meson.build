range_test_sources = files(
  'overlay_test.cc',
  'parked_requests_test.cc',
  'pending_budget_test.cc',
  'range_fixture.cc',
  'range_service_test.cc',
  'range_test.cc',
  'reads_test.cc',
  'retry_table_test.cc',
)
test(
  'range',
  executable('range_test', range_test_sources, dependencies: [gtest, range_dep, sim_world_dep]),
  suite: 'unit',
)
