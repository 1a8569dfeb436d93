log_deps = [io_dep]
log_sources = files(
  'appender.cc',
  'batch.cc',
  'batch_reader.cc',
  'batch_writer.cc',
  'carry.cc',
  'contents.cc',
  'entry.cc',
  'layout.cc',
  'log_file.cc',
  'record_reader.cc',
  'recovery.cc',
  'replay.cc',
  'run_index.cc',
  'scanner.cc',
  'scrubber.cc',
  'shared_log.cc',
  'space.cc',
  'stream_builder.cc',
  'streams.cc',
  'tolerant_reader.cc',
)
log_dep = declare_dependency(
  link_with: static_library('log', log_sources, dependencies: log_deps),
  dependencies: log_deps,
)
