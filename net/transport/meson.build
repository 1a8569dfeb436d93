transport_deps = [io_dep]
transport_sources = files(
  'framing.cc',
  'tcp_transport.cc',
)
transport_dep = declare_dependency(
  link_with: static_library('transport', transport_sources, dependencies: transport_deps),
  dependencies: transport_deps,
)
