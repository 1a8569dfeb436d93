# A sanitizer brings an allocator of its own.
jemalloc = []
if get_option('b_sanitize') == 'none'
  jemalloc = declare_dependency(
    dependencies: dependency('jemalloc'),
    compile_args: '-DSPIN_JEMALLOC',
  )
endif

node_program_sources = files(
  'allocator.cc',
  'config_file.cc',
  'exposition.cc',
  'http_server.cc',
  'local.cc',
  'log_location.cc',
  'main.cc',
  'metrics.cc',
  'monitor.cc',
  'node_security.cc',
  'security_options.cc',
  'serve.cc',
  'serve_options.cc',
  'shard_thread.cc',
  'stop_signals.cc',
  'whole_lines.cc',
)
spinnaker = executable(
  'spinnaker',
  node_program_sources,
  cpp_args: '-DSPIN_VERSION="@0@"'.format(meson.project_version()),
  link_args: node_link_args,
  install: true,
  dependencies: [dependency('libmicrohttpd'), dependency('libsystemd'), jemalloc, local_cluster_dep, node_dep, security_flags_dep, transport_choice_dep],
)
programs += spinnaker
