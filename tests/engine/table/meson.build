test(
  'table',
  executable('table_test', 'table_test.cc', dependencies: [table_dep, gtest]),
  suite: 'unit',
  timeout: 300,
)
fuzzers += {'sstable': [files('sstable_fuzz.cc'), table_dep]}
