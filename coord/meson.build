coord_deps = [protocol_dep]
coord_sources = files(
  'bootstrap.cc',
  'placement.cc',
  'znodes.cc',
)
coord_dep = declare_dependency(
  link_with: static_library('coord', coord_sources, dependencies: coord_deps),
  dependencies: coord_deps,
)
