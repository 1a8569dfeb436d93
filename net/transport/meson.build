transport_deps = [io_dep]
transport_sources = files(
  'framing.cc',
  'tcp_transport.cc',
)
transport_dep = declare_dependency(
  link_with: static_library('transport', transport_sources, dependencies: transport_deps),
  dependencies: transport_deps,
)

# Apart, so that the simulator does not link the verbs libraries or OpenSSL.
verbs_libraries = [
  dependency('libibverbs', required: get_option('rdma')),
  dependency('librdmacm', required: get_option('rdma')),
]
have_rdma = verbs_libraries[0].found() and verbs_libraries[1].found()
transport_choice_deps = [security_dep, transport_dep]
transport_choice_sources = files('auto_transport.cc', 'proven_transport.cc', 'transport_choice.cc')
if have_rdma
  transport_choice_deps += verbs_libraries
  transport_choice_sources += files(
    'verbs_channel.cc',
    'verbs_device.cc',
    'verbs_manager.cc',
    'verbs_queue_pair.cc',
    'verbs_transport.cc',
  )
  # Never linked: it is here so that static analysis sees the other branch too.
  static_library(
    'verbs_absent',
    'verbs_absent.cc',
    dependencies: transport_deps,
    build_by_default: false,
  )
else
  transport_choice_sources += files('verbs_absent.cc')
endif
transport_choice_dep = declare_dependency(
  link_with: static_library(
    'transport_choice',
    transport_choice_sources,
    dependencies: transport_choice_deps,
  ),
  dependencies: transport_choice_deps,
)
