range_deps = [command_dep, coord_dep, log_dep, paxos_dep, peers_dep, store_dep]
range_sources = files(
  'backup_source.cc',
  'environment.cc',
  'overlay.cc',
  'pending_budget.cc',
  'range.cc',
  'range_election.cc',
  'range_log.cc',
  'range_service.cc',
  'range_state.cc',
  'reads.cc',
  'reshaper.cc',
  'retry_table.cc',
  'shipping.cc',
  'state_machine.cc',
  'store_view.cc',
  'write_evaluator.cc',
)
range_dep = declare_dependency(
  link_with: static_library('range', range_sources, dependencies: range_deps),
  dependencies: range_deps,
)
