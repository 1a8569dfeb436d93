consensus_deps = [base_dep]
consensus_sources = files(
  'candidate.cc',
  'cohort_change.cc',
  'commit_queue.cc',
  'descriptor.cc',
  'follower.cc',
  'leader.cc',
  'messages.cc',
  'replica.cc',
  'replication.cc',
  'rest.cc',
  'retry_table.cc',
)
consensus_dep = declare_dependency(
  link_with: static_library('consensus', consensus_sources, dependencies: consensus_deps),
  dependencies: consensus_deps,
)
