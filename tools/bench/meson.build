bench_deps = [client_api_dep, common_dep]
bench_sources = files(
  'bench_data.cc',
  'latency_histogram.cc',
  'load_driver.cc',
  'load_report.cc',
  'row_operations.cc',
)
bench_dep = declare_dependency(
  link_with: static_library('bench', bench_sources, dependencies: bench_deps),
  dependencies: bench_deps,
)
spin_bench = executable(
  'spin-bench',
  files('bench_rig.cc', 'clean_command.cc', 'failover_command.cc', 'main.cc', 'run_command.cc'),
  dependencies: [bench_dep, local_cluster_dep, security_flags_dep],
  install: true,
)
programs += spin_bench

# For those who work on the engine; it is not installed.
store_bench = executable(
  'store-bench',
  'store_bench.cc',
  dependencies: [bench_dep, jemalloc, store_dep],
)

# `shared-lines` links this into a build of its own. Here it is only compiled, for the linters.
static_library('line_tracer', 'line_tracer.cc', build_by_default: false)
