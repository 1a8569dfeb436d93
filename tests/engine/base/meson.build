base_test_sources = files('coding_test.cc', 'keys_and_records_test.cc')
test('base', executable('base_test', base_test_sources, dependencies: [base_dep, gtest]), suite: 'unit')
