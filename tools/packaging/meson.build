# What `meson install` gives beside the programs and the client library.
configure_file(
  input: 'spinnaker.service.in',
  output: 'spinnaker.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)
install_data('sysusers.conf', rename: 'spinnaker.conf', install_dir: 'lib/sysusers.d')

# Examples only: an installation never touches /etc.
install_data('spinnaker.conf', 'alerts.yml', install_dir: get_option('datadir') / 'spinnaker')

foreach program : programs
  install_data(
    'completion.bash',
    rename: program.name(),
    install_dir: get_option('datadir') / 'bash-completion/completions',
  )
endforeach

install_subdir(
  meson.project_source_root() / 'docs',
  strip_directory: true,
  install_dir: get_option('datadir') / 'doc/spinnaker',
)
