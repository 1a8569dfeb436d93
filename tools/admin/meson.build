admin_deps = [client_dep, common_dep, coord_dep, json, log_dep, store_dep]
admin_sources = files(
  # A running cluster:

  # A log device:

  # SSTables:

  'main.cc',
)
spin_admin = executable('spin-admin', admin_sources, dependencies: admin_deps)
programs += spin_admin
