project(
  'spinnaker',
  'cpp',
  version: '0.1.0',
  meson_version: '>=1.0.0',
  default_options: ['cpp_std=c++20', 'buildtype=release', 'warning_level=3', 'werror=true'],
)

cpp = meson.get_compiler('cpp')
# Designated initialisers leave the other fields at their defaults on purpose.
add_project_arguments(
  cpp.get_supported_arguments('-Wno-missing-field-initializers', '-Wnon-virtual-dtor'),
  language: 'cpp',
)
# When it optimises, GCC 12 sees these faults inside std::string, std::optional and fmt, wrongly.
optimised = get_option('optimization') in ['2', '3']
if optimised and cpp.get_id() == 'gcc'
  add_project_arguments(
    ['-Wno-array-bounds', '-Wno-maybe-uninitialized', '-Wno-restrict', '-Wno-stringop-overflow'],
    language: 'cpp',
  )
endif
# Only the node is optimised again as it is linked, which takes a minute. The objects hold machine
# code too, for everything else.
node_link_args = []
if optimised and cpp.get_id() == 'gcc' and get_option('lto') and not get_option('b_lto')
  add_project_arguments('-flto', '-ffat-lto-objects', language: 'cpp')
  add_project_link_arguments('-fno-lto', language: 'cpp')
  # Only the plain -flto undoes -fno-lto.
  node_link_args = ['-flto', '-flto=auto', '-Wno-stringop-overflow']
endif
# In a unity build GCC takes every source for a header.
if get_option('unity') == 'on' and cpp.get_id() == 'gcc'
  add_project_arguments('-Wno-subobject-linkage', language: 'cpp')
endif
root = include_directories('.')

threads = dependency('threads')
fmt = dependency('fmt')
xxhash = dependency('libxxhash')
liburing = dependency('liburing')
lz4 = dependency('liblz4')
json = dependency('nlohmann_json')
cpp.has_header('tl/expected.hpp', required: true)

subdir('engine/base')
subdir('engine/command')
subdir('engine/io')
subdir('engine/log')
subdir('engine/table')
subdir('engine/store')
subdir('net/protocol')
subdir('net/security')
subdir('net/transport')
subdir('net/client')
subdir('net/resp')
subdir('net/server')
subdir('coord')
subdir('consensus/paxos')
subdir('consensus/peers')
subdir('consensus/range')
subdir('tools/common')
subdir('tools/node')
subdir('tools/server')
subdir('tools/cli')
subdir('tools/admin')
subdir('tools/bench')
subdir('tools/packaging')

# `ninja programs` builds build/spinnaker and the rest, as links to where meson puts them.
program_links = []
foreach program : programs
  program_links += custom_target(
    program.name() + '-link',
    input: program,
    output: program.name(),
    command: ['ln', '-sf', '@INPUT@', '@OUTPUT@'],
    build_by_default: true,
  )
endforeach
alias_target('programs', program_links, libspinnaker)

if get_option('tests')
  subdir('tests')
endif
