history_sources = files(
  'checker.cc',
  'history.cc',
  'redis_commands.cc',
  'redis_history.cc',
  'redis_model.cc',
  'redis_workload.cc',
  'replay.cc',
  'resp_wire.cc',
  'row_model.cc',
  'workload.cc',
)
history_dep = declare_dependency(
  link_with: static_library('history', history_sources, dependencies: base_dep),
  dependencies: base_dep,
)

spin_history = executable(
  'spin-history',
  'main.cc',
  dependencies: [history_dep, client_dep, common_dep],
)

test(
  'history',
  executable(
    'history_test',
    ['checker_test.cc', 'redis_test.cc'],
    dependencies: [history_dep, gtest],
  ),
  suite: 'unit',
)
