transport_test_deps = [transport_choice_dep, local_cluster_dep, gtest]
dying_peer = executable('dying_peer', 'dying_peer.cc', dependencies: [transport_choice_dep, local_cluster_dep, dependency('gtest')])
conformance = static_library('conformance', 'conformance.cc', dependencies: transport_test_deps)

transport_test = executable(
  'transport_test',
  files('auto_test.cc', 'tcp_test.cc'),
  link_whole: conformance,
  dependencies: transport_test_deps,
)
test('transport', transport_test, depends: dying_peer, suite: 'unit', timeout: 300)

# It needs a device, so tests/rdma/run runs it.
if have_rdma
  executable('verbs_test', 'verbs_test.cc', link_whole: conformance, dependencies: transport_test_deps)
endif
