store_test_sources = files(
  'damage_test.cc',
  'manifest_test.cc',
  'model_test.cc',
  'pace_test.cc',
  'real_store_test.cc',
  'shipping_test.cc',
  'split_test.cc',
  'store_test.cc',
  'test_replica.cc',
)
store_test = executable(
  'store_test',
  store_test_sources,
  dependencies: [store_dep, sim_world_dep, gtest],
)
test('store', store_test, args: '--gtest_filter=-Real*', suite: 'unit', timeout: 600)
test('real_store', store_test, args: '--gtest_filter=Real*', suite: ['unit', 'threads'], timeout: 300)
fuzzers += {'manifest': [files('manifest_fuzz.cc'), store_dep]}
