protocol_deps = [base_dep]
protocol_sources = files(
  'credentials.cc',
  'framing.cc',
  'messages.cc',
  'request_limits.cc',
  'routing.cc',
)
protocol_dep = declare_dependency(
  link_with: static_library('protocol', protocol_sources, dependencies: protocol_deps),
  dependencies: protocol_deps,
)
