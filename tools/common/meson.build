common_deps = [base_dep]
common_dep = declare_dependency(dependencies: common_deps)
