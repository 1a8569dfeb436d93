security_deps = [io_dep, protocol_dep, dependency('openssl', version: '>=3.0')]
security_sources = files(
  'closing_streams.cc',
  'cluster_secret.cc',
  'crypto.cc',
  'password_checker.cc',
  'private_file.cc',
  'tls_context.cc',
  'tls_engine.cc',
  'tls_network.cc',
  'users.cc',
)
security_dep = declare_dependency(
  link_with: static_library('security', security_sources, dependencies: security_deps),
  dependencies: security_deps,
)
