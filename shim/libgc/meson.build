# libgc.so.1 has a copy of the core to itself. It is kept in a folder of its own, where the loader looks only if asked.
libgc_folder = get_option('libdir') / 'pacmalloc/libgc'
libgc = shared_library(
  'gc',
  'blocks.c',
  'collection.c',
  'debug.c',
  'finalization.c',
  'hints.c',
  'kinds.c',
  'links.c',
  'procedures.c',
  'roots.c',
  'settings.c',
  'start.c',
  'statistics.c',
  'table.c',
  'threads.c',
  'unsupported.c',
  link_with: core,
  c_args: library_args,
  include_directories: internal_includes,
  override_options: library_options,
  dependencies: threads,
  link_args: [
    '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
    '-Wl,-z,nodelete,-z,now,-z,noseparate-code,--sort-section=name,-Bsymbolic-functions',
  ],
  link_depends: 'exports.map',
  soversion: 1,
  install: true,
  install_dir: libgc_folder,
)

configure_file(
  input: 'pacmalloc-libgc.pc.in',
  output: 'pacmalloc-libgc.pc',
  configuration: values + {'LIBDIR': '${prefix}' / libgc_folder},
  format: 'cmake@',
  install_dir: get_option('libdir') / 'pkgconfig',
)
