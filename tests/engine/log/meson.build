log_test_deps = [log_dep, sim_world_dep]
log_rig_dep = declare_dependency(
  link_with: static_library('log_rig', 'hostile_log.cc', 'log_rig.cc', dependencies: log_test_deps),
  dependencies: log_test_deps,
)
log_test_sources = files(
  'crash_model_test.cc',
  'damage_test.cc',
  'format_test.cc',
  'log_test.cc',
  'real_file_test.cc',
  'streams_test.cc',
  'unreadable_test.cc',
)
test(
  'log',
  executable('log_test', log_test_sources, dependencies: [log_rig_dep, gtest]),
  suite: 'unit',
  timeout: 300,
)
fuzzers += {'log': [files('log_fuzz.cc'), [log_rig_dep]]}
