subdir('security')
subdir('server')
subdir('transport')

client_test = executable(
  'client_test',
  files('protocol_test.cc', 'resp_test.cc', 'session_test.cc'),
  dependencies: [client_dep, gtest, rapidcheck, server_dep, sim_world_dep],
)
test('client', client_test, suite: 'unit')
fuzzers += {'frame': [files('frame_fuzz.cc'), [protocol_dep]]}
fuzzers += {'resp': [files('resp_fuzz.cc'), [resp_dep]]}

# Needs a cluster, so tests/cluster/test_client_library.py runs it.
executable(
  'library_check',
  'library_check.cc',
  include_directories: root,
  link_with: libspinnaker,
  dependencies: gtest,
)

# The README's example, which tests/cluster/test_resp.py runs.
executable(
  'counter',
  '../../docs/examples/counter.cc',
  include_directories: root,
  link_with: libspinnaker,
)
