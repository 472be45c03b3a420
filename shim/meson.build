shim_sources = files('glibc_extras.c', 'load.c', 'lsan.c', 'malloc.c', 'operators.c')
shared_only_sources = files('getrusage.c', 'mq_notify.c', 'operators_shared.c')
if cc.has_header_symbol('features.h', '__GLIBC__')
  shared_only_sources += files('dlopen.c', 'other_libcs.c', 'stand_in.c', 'times.c')
endif
archive_only_sources = files('operators_archive.c')
