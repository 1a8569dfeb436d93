consensus_deps = [base_dep]
consensus_dep = declare_dependency(dependencies: consensus_deps)
