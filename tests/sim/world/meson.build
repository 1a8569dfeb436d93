sim_world_sources = files(
  'scheduler.cc',
  'sim_disk.cc',
  'sim_file_system.cc',
  'sim_loop.cc',
  'sim_network.cc',
  'sim_zookeeper.cc',
)
sim_world_dep = declare_dependency(
  link_with: static_library('sim_world', sim_world_sources, dependencies: base_dep),
  dependencies: base_dep,
)

test(
  'sim_world',
  executable('sim_world_test', 'world_test.cc', dependencies: [sim_world_dep, io_dep, gtest]),
  suite: 'unit',
)
