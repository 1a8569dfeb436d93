coord_deps = [protocol_dep]
coord_sources = files(
  'znodes.cc',
)
coord_dep = declare_dependency(
  link_with: static_library('coord', coord_sources, dependencies: coord_deps),
  dependencies: coord_deps,
)
