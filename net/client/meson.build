client_deps = [io_dep, protocol_dep]
client_dep = declare_dependency(dependencies: client_deps)
