sim_sources = files(
  '../../tools/admin/backup/backup_catalog.cc',
  'backup_tool.cc',
  'campaign.cc',
  'clients.cc',
  'cluster.cc',
  'console.cc',
  'convergence.cc',
  'damage.cc',
  'drills.cc',
  'machine.cc',
  'main.cc',
  'nemesis.cc',
  'nemesis_partitions.cc',
  'plan.cc',
  'reshaping.cc',
  'scaling.cc',
  'simulation.cc',
  'soundness.cc',
)
spin_sim = executable(
  'spin-sim',
  sim_sources,
  dependencies: [sim_world_dep, history_dep, node_dep, client_dep, common_dep],
)

test(
  'simulator',
  spin_sim,
  args: ['--count', '600', '--jobs', '2', '--coverage'],
  suite: 'sim',
  timeout: 1800,
)
test('one seed gives one run', spin_sim, args: ['--count', '40', '--twice'], suite: 'sim', timeout: 900)
test('simulator share', spin_sim, args: ['--count', '8'], suite: 'sim-share', timeout: 900)
test('each rule can be taken out', find_program('remove_rules.py'), args: ['--check'], suite: 'sim')
