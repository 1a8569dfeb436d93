peers_deps = [coord_dep, paxos_dep, transport_dep]
peers_sources = files(
  'peer_hello.cc',
  'peers.cc',
)
peers_dep = declare_dependency(
  link_with: static_library('peers', peers_sources, dependencies: peers_deps),
  dependencies: peers_deps,
)
