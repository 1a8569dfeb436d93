node_deps = [consensus_dep, coord_dep, log_dep, protocol_dep, store_dep, transport_dep, json]
node_dep = declare_dependency(dependencies: node_deps)
