security_test = executable(
  'security_test',
  files('password_test.cc', 'tls_test.cc'),
  dependencies: [gtest, local_cluster_dep, security_dep],
)
test('security', security_test, suite: 'unit')
