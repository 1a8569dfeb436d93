command_test_sources = files(
  'commands_test.cc',
  'parts_test.cc',
)
test(
  'command',
  executable('command_test', command_test_sources, dependencies: [command_dep, gtest, rapidcheck]),
  suite: 'unit',
)
