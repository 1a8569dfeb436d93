server_test_sources = files(
  'client_budget_test.cc',
  'client_server_test.cc',
  'local_network_test.cc',
  'resp_connection_test.cc',
)
test(
  'client server',
  executable('server_test', server_test_sources, dependencies: [gtest, server_dep, sim_world_dep]),
  suite: 'unit',
)
