# Optimising the tests themselves would take far longer than running them.
gtest = declare_dependency(
  dependencies: [dependency('gtest_main'), dependency('gmock')],
  compile_args: optimised ? ['-O0', '-fno-lto'] : [],
)
rapidcheck = cpp.find_library('rapidcheck')

# name: [sources, dependencies] of each libFuzzer entry point.
fuzzers = {}

subdir('sim/world')
subdir('history')
subdir('engine/base')
subdir('engine/command')
subdir('engine/io')
subdir('engine/log')
subdir('engine/table')
subdir('engine/store')
subdir('net')
subdir('consensus/paxos')
subdir('consensus/range')
subdir('coord')
subdir('tools')
subdir('sim')
subdir('cluster')

# Other builds only compile the entry points, so that they are linted and cannot rot.
foreach name, parts : fuzzers
  if get_option('fuzz')
    executable(name + '_fuzz', parts[0], dependencies: parts[1], link_args: '-fsanitize=fuzzer')
  else
    static_library(name + '_fuzz', parts[0], dependencies: parts[1], build_by_default: false)
  endif
endforeach
