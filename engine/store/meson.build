store_deps = [table_dep]
store_dep = declare_dependency(dependencies: store_deps)
