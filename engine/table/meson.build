table_deps = [io_dep, lz4]
table_dep = declare_dependency(dependencies: table_deps)
