scheme_sources = files(
  'errors.c',
  'expander.c',
  'forms.c',
  'generator.c',
  'main.c',
  'numbers.c',
  'prelude.c',
  'primitives.c',
  'printer.c',
  'reader.c',
  'tables.c',
  'threads.c',
  'values.c',
  'vm.c',
)

# -fbuiltin, as an interpreter's author would build it. Without the others, gcc merges the VM's indirect jumps into one.
scheme_args = ['-fbuiltin'] + (cc.get_id() == 'gcc' ? ['-fno-gcse', '-fno-crossjumping'] : [])
on_pacmalloc = declare_dependency(link_with: pacmalloc_shared)

foreach name, build : {
  'managed': ['heap_managed.c', on_pacmalloc, ['-DWITH_MANAGED']],
  'copying': ['heap_managed.c', on_pacmalloc, ['-DWITH_MANAGED', '-DWITH_READ_BARRIER']],
  'pac_gc': ['heap_conservative.c', on_pacmalloc, []],
  'bdwgc': ['heap_conservative.c', system_libgc, ['-DWITH_BDWGC']],
}
  if not build[1].found()
    continue
  endif
  executable(
    'scheme_' + name,
    scheme_sources,
    build[0],
    c_args: scheme_args + build[2],
    include_directories: [include_directories('..'), internal_includes],
    dependencies: [build[1], threads, cc.find_library('m')],
  )
endforeach
