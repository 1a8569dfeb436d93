table_deps = [io_dep, lz4]
table_sources = files(
  'block.cc',
  'block_index.cc',
  'block_source.cc',
  'block_walker.cc',
  'bloom_filter.cc',
  'item_hash.cc',
  'item_tree.cc',
  'memtable.cc',
  'merge_cursor.cc',
  'run.cc',
  'run_cursor.cc',
  'table.cc',
  'table_audit.cc',
  'table_builder.cc',
  'table_info.cc',
)
table_dep = declare_dependency(
  link_with: static_library('table', table_sources, dependencies: table_deps),
  dependencies: table_deps,
)
