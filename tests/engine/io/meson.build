test(
  'uring',
  executable('uring_test', 'uring_loop_test.cc', 'uring_network_test.cc', dependencies: [io_dep, gtest]),
  suite: ['unit', 'threads'],
  timeout: 300,
)
