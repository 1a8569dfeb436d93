# A sanitizer brings an allocator of its own.
jemalloc = []
if get_option('b_sanitize') == 'none'
  jemalloc = declare_dependency(
    dependencies: dependency('jemalloc'),
    compile_args: '-DSPIN_JEMALLOC',
  )
endif

server_sources = files(
  'allocator.cc',
  'config_file.cc',
  'local.cc',
  'log_location.cc',
  'main.cc',
  'serve.cc',
  'serve_options.cc',
  'shard_thread.cc',
  'stop_signals.cc',
)
spinnaker = executable(
  'spinnaker',
  server_sources,
  dependencies: [jemalloc, local_cluster_dep, node_dep, transport_choice_dep],
)
programs += spinnaker
