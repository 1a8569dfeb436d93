log_deps = [io_dep]
log_dep = declare_dependency(dependencies: log_deps)
