shim_sources = files('glibc_extras.c', 'load.c', 'malloc.c', 'operators.c')
shared_only_sources = files('operators_shared.c')
archive_only_sources = files('operators_archive.c')
endings_sources = files('endings.c')
