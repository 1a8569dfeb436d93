client_deps = [io_dep, protocol_dep]
session_sources = files(
  'call.cc',
  'node_link.cc',
  'range_map.cc',
  'session.cc',
  'session_retries.cc',
)
client_dep = declare_dependency(
  link_with: static_library('session', session_sources, dependencies: client_deps),
  dependencies: client_deps,
)

# The public API. This project's programs link it statically; others use the shared library.
client_api_deps = [client_dep, security_dep]
client_api = static_library(
  'client_api',
  files('client.cc', 'client_network.cc', 'scan_cursor.cc', 'session_thread.cc'),
  dependencies: client_api_deps,
)
client_api_dep = declare_dependency(link_with: client_api, dependencies: client_api_deps)

libspinnaker = shared_library(
  'spinnaker',
  link_whole: client_api,
  dependencies: client_api_deps,
  # Only the public API is exported.
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  version: '1.0.0',
  install: true,
)
install_headers('client.h', subdir: 'spinnaker/net/client')
install_headers('../../engine/base/result.h', subdir: 'spinnaker/engine/base')
import('pkgconfig').generate(
  name: 'spinnaker',
  description: 'Client library for the Spinnaker row store',
  libraries: ['-L${libdir}', '-lspinnaker'],
  subdirs: 'spinnaker',
)
