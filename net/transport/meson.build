transport_deps = [io_dep]
transport_dep = declare_dependency(dependencies: transport_deps)
