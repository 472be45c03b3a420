project(
  'pacmalloc',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>=1.0.0',
  default_options: ['c_std=gnu11', 'cpp_std=gnu++17', 'buildtype=debugoptimized', 'warning_level=2'],
)

cc = meson.get_compiler('c')
threads = dependency('threads')

# Without -fno-builtin the compiler deletes malloc/free pairs, and turns malloc and memset into a call to calloc.
add_project_arguments('-D_GNU_SOURCE', '-fno-builtin', language: ['c', 'cpp'])
add_project_arguments('-fsized-deallocation', language: 'cpp')
add_project_arguments('-Wshadow', '-Wstrict-prototypes', '-Wvla', language: 'c')

public_includes = include_directories('src/include')
internal_includes = include_directories('src', 'src/include')

version_argument = '-DPACMALLOC_VERSION="@0@"'.format(meson.project_version())

# -fexceptions lets std::bad_alloc unwind through operator new. Link-time optimisation cannot see into the assembly, nor
# be used for the archive's one member. Tail calls let the slow path see who called malloc.
library_args = [
  version_argument,
  '-fvisibility=hidden',
  '-fexceptions',
  '-foptimize-sibling-calls',
  '-fno-plt',
  '-fno-lto',
]
if cc.has_header_symbol('features.h', '__GLIBC__')
  library_args += '-DHAS_GLIBC'
endif

if not cc.has_header('valgrind/memcheck.h') and not meson.is_cross_build()
  message('valgrind\'s headers are missing, so memcheck and helgrind will not understand this build\'s heap')
endif

# A parent project's debug build still wants a fast malloc, and its unity build would mix up our static names.
library_options = ['unity=off']
if meson.is_subproject() and get_option('optimization') in ['0', 'g']
  library_options += 'optimization=2'
endif

subdir('src')
subdir('shim')

helper_library = {
  'c_args': library_args,
  'include_directories': internal_includes,
  'override_options': library_options,
  'pic': true,
  'build_by_default': false,
}
core = static_library('core', core_sources, kwargs: helper_library)
shim = static_library('shim', shim_sources, kwargs: helper_library)

with_exports = '-Wl,--version-script=' + meson.current_source_dir() / 'shim/exports.map'

# initfirst registers our fork handlers before any other library's. nodelete keeps the code that thread exit calls.
# With `now`, no call from the heap goes through the lazy binder. The last two make for fewer faults at start-up.
pacmalloc_shared = shared_library(
  'pacmalloc',
  shared_only_sources,
  link_whole: [core, shim],
  c_args: library_args,
  include_directories: internal_includes,
  link_args: [
    with_exports,
    '-Wl,-z,initfirst,-z,nodelete,-z,now',
    '-Wl,-z,noseparate-code,--sort-section=name',
  ],
  link_depends: 'shim/exports.map',
  version: meson.project_version(),
  install: true,
)

# The archive has one member, so that using any symbol brings them all and none of glibc's allocator is linked. Its
# internal symbols are made local, so that they cannot collide with the program's.
archive_only = static_library('archive_only', archive_only_sources, kwargs: helper_library)
merged_object = custom_target(
  input: [core, shim, archive_only],
  output: 'merged.o',
  command: [cc.cmd_array(), '-r', '-nostdlib', '-o', '@OUTPUT@', '-Wl,--whole-archive', '@INPUT@'],
)
archive_member = custom_target(
  input: merged_object,
  output: 'pacmalloc.o',
  command: [find_program('objcopy'), '--localize-hidden', '@INPUT@', '@OUTPUT@'],
)
# `install` also makes it a full archive, where meson would otherwise make a thin one that cannot be copied elsewhere.
pacmalloc_archive = static_library('pacmalloc', archive_member, link_language: 'c', install: true)

alias_target('libraries', pacmalloc_shared, pacmalloc_archive)

# A linker drops a library that the program does not name itself, as one that allocates only through libc or C++ does not.
if get_option('default_library') == 'static'
  linkage = {'link_with': pacmalloc_archive, 'link_args': '-Wl,--undefined=malloc'}
else
  linkage = {
    'link_with': pacmalloc_shared,
    'link_args': '-Wl,--push-state,--no-as-needed,@0@,--pop-state'.format(pacmalloc_shared.full_path()),
  }
endif
pacmalloc_dep = declare_dependency(include_directories: public_includes, dependencies: threads, kwargs: linkage)
meson.override_dependency('pacmalloc', pacmalloc_dep)

subdir('packaging')

wants_libgc = get_option('libgc').disable_auto_if(meson.is_subproject() or meson.is_cross_build())
system_libgc = dependency('bdw-gc', version: '>=8.2', required: wants_libgc)
if system_libgc.found()
  subdir('shim/libgc')
endif

wants_command = get_option('command').disable_auto_if(meson.is_subproject())
command_dependencies = [
  dependency('glib-2.0', version: '>=2.68', required: wants_command),
  dependency('json-c', version: '>=0.15', required: wants_command),
  dependency('libdw', required: wants_command),
  dependency('libelf', required: wants_command),
  dependency('zlib', required: wants_command),
  cc.find_library('iberty', has_headers: 'libiberty/demangle.h', required: wants_command),
]
can_build_command = cc.has_header('libunwind.h', required: wants_command)
foreach each : command_dependencies
  can_build_command = can_build_command and each.found()
endforeach
if can_build_command
  subdir('src/cli')
  executable(
    'pacmalloc',
    command_sources,
    c_args: [
      version_argument,
      '-DLIBRARY_NAME="libpacmalloc.so.@0@"'.format(major_version),
      '-DLIBRARY_FOLDER="@0@"'.format(way_to_prefix['bin'] / get_option('libdir')),
    ],
    include_directories: internal_includes,
    dependencies: command_dependencies,
    install: true,
  )
  install_man('docs/man/pacmalloc.1')
endif

if get_option('benchmarks') or (get_option('tests') and not meson.is_cross_build())
  add_languages('cpp', native: false)
  subdir('bench/scheme')
endif
if get_option('tests')
  subdir('tests')
endif
if get_option('benchmarks')
  subdir('bench')
endif
