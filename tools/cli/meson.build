cli_deps = [client_api_dep, security_flags_dep, cpp.find_library('csv', has_headers: 'csv.h')]
cli_sources = files(
  'csv_layout.cc',
  'csv_parser.cc',
  'csv_rows.cc',
  'field_names.cc',
  'import_command.cc',
  'input_file.cc',
  'json_events.cc',
  'json_rows.cc',
  'read_commands.cc',
  'row_printer.cc',
  'row_reader.cc',
  'row_uploader.cc',
  'text_input.cc',
  'write_commands.cc',
)
cli_dep = declare_dependency(
  link_with: static_library('cli', cli_sources, dependencies: [cli_deps, json]),
  dependencies: cli_deps,
)
spin_cli = executable('spin-cli', 'main.cc', dependencies: cli_dep, install: true)
programs += spin_cli
