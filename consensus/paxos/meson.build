paxos_deps = [base_dep]
paxos_sources = files(
  'candidate.cc',
  'cohort_change.cc',
  'commit_queue.cc',
  'descriptor.cc',
  'follower.cc',
  'leader.cc',
  'messages.cc',
  'quiescence.cc',
  'replica.cc',
  'replication.cc',
  'soundness.cc',
)
paxos_dep = declare_dependency(
  link_with: static_library('paxos', paxos_sources, dependencies: paxos_deps),
  dependencies: paxos_deps,
)
