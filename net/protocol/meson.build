protocol_deps = [base_dep]
protocol_sources = files(
  'routing.cc',
)
protocol_dep = declare_dependency(
  link_with: static_library('protocol', protocol_sources, dependencies: protocol_deps),
  dependencies: protocol_deps,
)
