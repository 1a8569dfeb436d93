admin_deps = [client_api_dep, common_dep, coord_dep, json, local_cluster_dep, log_dep, store_dep]
admin_deps += [node_dep, security_flags_dep, transport_choice_dep]
admin_deps += dependency('blkid')
admin_sources = files(
  # A running cluster:
  'backup_catalog.cc',
  'backup_commands.cc',
  'backup_create.cc',
  'backup_restore.cc',
  'cluster_check.cc',
  'cluster_commands.cc',
  'cluster_diagnosis.cc',
  'cluster_link.cc',
  'cluster_metadata.cc',
  'cluster_replies.cc',
  'cluster_status.cc',
  'cluster_survey.cc',
  'mover.cc',
  'node_commands.cc',
  'range_recover.cc',
  'range_reshape.cc',
  'range_upkeep.cc',

  # A log device:
  'log_bench.cc',
  'log_commands.cc',
  'log_dump.cc',
  'log_format.cc',
  'log_info.cc',
  'log_survey.cc',
  'log_target.cc',
  'log_trial.cc',
  'log_verify.cc',

  # SSTables:
  'sstable_audit.cc',
  'sstable_commands.cc',
  'sstable_dump.cc',
  'sstable_files.cc',
  'sstable_info.cc',
  'sstable_verify.cc',

  # The network:
  'transport_commands.cc',
  'transport_probe.cc',

  # The users file:
  'user_commands.cc',

  'main.cc',
)
spin_admin = executable('spin-admin', admin_sources, dependencies: admin_deps, install: true)
programs += spin_admin
