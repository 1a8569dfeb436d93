client_tools_test = executable(
  'client_tools_test',
  files('bench_test.cc', 'import_test.cc', 'monitoring_test.cc'),
  dependencies: [bench_dep, cli_dep, gtest, node_dep, sim_world_dep],
)
test('client tools', client_tools_test, suite: 'unit')
test('common', executable('common_test', 'common_test.cc', dependencies: [common_dep, gtest]), suite: 'unit')
if get_option('b_sanitize') == 'none'
  whole_lines_test = executable(
    'whole_lines_test',
    files('../../tools/server/whole_lines.cc', 'whole_lines_test.cc'),
    dependencies: [base_dep, gtest, jemalloc],
  )
  test('whole lines', whole_lines_test, suite: 'unit')
endif
