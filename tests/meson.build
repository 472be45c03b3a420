# A cross build, which is for arm64 or musl, has no cmocka, no C++ and no sanitizers.
is_cross = meson.is_cross_build()
cmocka = is_cross ? declare_dependency(compile_args: '-DWITHOUT_CMOCKA') : dependency('cmocka')
test_includes = include_directories('.', '../src', '../src/include')

# Tests misuse the allocator on purpose.
test_args = cc.get_supported_arguments(
  '-Wno-deprecated-declarations',
  '-Wno-free-nonheap-object',
  '-Wno-use-after-free',
  '-Wno-array-bounds',
)
if cc.get_id() == 'gcc'
  test_args += '-Wno-alloc-size-larger-than' # meson probes for the positive form, which needs a value
endif
if not cc.has_header_symbol('malloc.h', 'M_MXFAST')
  test_args += ['-include', meson.project_source_root() / 'shim/glibc_extras.h']
endif
program = {'include_directories': test_includes, 'c_args': test_args, 'dependencies': threads}
cmocka_program = program + {'dependencies': [cmocka, threads]}

support = static_library('support', 'support/cases.c', 'support/process.c', kwargs: cmocka_program)
model_sources = files('support/model.c', 'support/phases.c')
modelling = static_library('modelling', 'support/fake_kernel.c', model_sources, kwargs: cmocka_program)
witnessing_sources = files('gc/bystanders.c', 'gc/errands.c', 'gc/obstacles.c', 'gc/witness.c')
witnessing = static_library('witnessing', witnessing_sources, kwargs: cmocka_program)
managed_fixture = static_library('managed_fixture', 'managed/fixture.c', 'managed/graph.c', kwargs: cmocka_program)

# What `meson test` runs.
core_programs = []

# These link the heap without the shim, so the heap under test serves the test alone.
foreach source : [
  'base/test_bits.c',
  'base/test_options.c',
  'base/test_text.c',
  'os/test_lock.c',
  'os/test_memory.c',
  'gc/test_checkers.c',
  'gc/test_graphs.c',
  'gc/test_races.c',
  'gc/test_sieve.c',
  'heap/test_budget.c',
  'heap/test_checkers.c',
  'heap/test_faults.c',
  'heap/test_fork.c',
  'heap/test_huge_pages.c',
  'heap/test_model.c',
  'heap/test_shards.c',
  'heap/test_tiers.c',
  'managed/test_checkers.c',
]
  made = executable(
    source.split('.')[0].underscorify(),
    source,
    link_with: [support, managed_fixture, witnessing, core],
    link_whole: modelling,
    link_args: ['-Wl,--wrap=os_syscall', '-Wl,--wrap=getauxval'],
    kwargs: cmocka_program,
  )
  core_programs += source.split('/')[0] in ['gc', 'managed'] ? [] : made
endforeach

# These run under the preload. musl has none of glibc's extras to link to, though.
extras = is_cross ? pacmalloc_shared : []
preloaded = ['address_space.c', 'contract.c', 'footprint.c', 'fork.c', 'limit.c', 'sandbox.c', 'statistics.c']
foreach source : preloaded + (is_cross ? [] : ['operators.cpp', 'threads.cpp'])
  name = 'shim_test_' + source.split('.')[0]
  core_programs += executable(name, 'shim/test_' + source, link_with: [support, extras], kwargs: cmocka_program)
endforeach
executable('misuse', 'shim/misuse.c', link_with: extras, kwargs: program)

# These link the shared library.
of_stops = ['reading', 'refusals', 'signal_stacks', 'stopping']
foreach name : ['cycles', 'freeing', 'memory', 'pacing', 'quarantine', 'roots', 'stacks', 'watches'] + of_stops + (
  host_machine.cpu_family() == 'x86_64' ? ['crowds', 'socket_errors', 'waits'] : []
)
  executable(
    f'gc_test_@name@',
    f'gc/test_@name@.c',
    'support/model.c',
    link_with: [witnessing, support, pacmalloc_shared],
    link_args: '-Wl,-z,stack-size=8388608', # for musl's threads, as for glibc's
    build_rpath: '$ORIGIN',
    kwargs: cmocka_program + {'c_args': test_args + '-fomit-frame-pointer'}, # a case hides a pointer in that register
  )
endforeach
foreach name : ['counts', 'cycles', 'model', 'scopes', 'threads']
  core_programs += executable(
    f'typed_test_@name@',
    f'typed/test_@name@.c',
    link_with: [witnessing, support, pacmalloc_shared],
    kwargs: cmocka_program,
  )
endforeach
managed_program = cmocka_program + {'link_with': [managed_fixture, witnessing, support, pacmalloc_shared]}
of_one_thread = ['graphs', 'marking', 'memory', 'mistakes', 'moving', 'objects', 'roots', 'shapes', 'weak']
foreach name : of_one_thread + ['coexistence', 'fork', 'pressure', 'threads']
  executable(f'managed_test_@name@', f'managed/test_@name@.c', kwargs: managed_program)
endforeach
shared_module('gc_library', 'gc/library.c')
shared_module('no_free', 'gc/no_free.c')

if is_cross
  subdir_done()
endif

pytest = find_program('pytest-3', 'pytest')
test(
  'core',
  pytest,
  env: {
    'TEST_SCOPE': 'core',
    'TEST_BUILD': meson.project_build_root(),
    'PYTHONDONTWRITEBYTECODE': '1',
    'MALLOC_PERTURB_': '0', # meson would have glibc fill every block, and some tests measure glibc's memory
  },
  depends: core_programs + pacmalloc_shared,
  workdir: meson.project_source_root(),
  timeout: 1800,
)

# These are linked to the system's libgc.
foreach name : system_libgc.found() ? ['control', 'cycles', 'finalization', 'objects', 'roots'] : []
  executable(
    f'libgc_test_@name@',
    f'libgc/test_@name@.c',
    link_with: support,
    kwargs: program + {'dependencies': [cmocka, threads, system_libgc]},
  )
endforeach

stress_sources = files('stress/planted.c', 'stress/stress.c', 'support/model.c', 'support/process.c')
executable('stress', stress_sources, link_with: pacmalloc_shared, kwargs: program)
executable('managed_stress', 'managed/stress.c', kwargs: managed_program)

# Each sanitizer has a build of the core, and the programs that run on it.
sanitizers = {
  'tsan': ['-fsanitize=thread'] + cc.get_supported_arguments('-Wno-tsan'),
  'ubsan': ['-fsanitize=undefined', '-fno-sanitize-recover=all'],
}
sanitized = {
  'tsan': {
    'stress_tsan': stress_sources,
    'typed_tsan': files('typed/test_threads.c', 'support/process.c'),
    'managed_stress_tsan': files('managed/stress.c', 'managed/fixture.c', 'gc/witness.c', 'support/process.c'),
    'marking_tsan': files('gc/parallel_marking.c'),
  },
  'ubsan': {'stress_ubsan': stress_sources},
}
if cc.get_id() == 'clang'
  fuzzing = ['-fsanitize=fuzzer,undefined', '-fno-sanitize-recover=all']
  sanitizers += {'fuzzer': fuzzing + '-fno-sanitize-coverage=trace-cmp,indirect-calls'} # a child hands back only counters
  sanitized += {'fuzzer': {'fuzz_heap': files('fuzz/fuzz_heap.c') + model_sources}}
  executable(
    'fuzz_options',
    'fuzz/fuzz_options.c',
    '../src/base/options.c',
    '../src/base/text.c',
    '../src/base/words.c',
    include_directories: test_includes,
    c_args: fuzzing + '-fsanitize=address',
    link_args: fuzzing + '-fsanitize=address',
  )
  if can_build_command
    executable(
      'fuzz_dump',
      'fuzz/fuzz_dump.c',
      report_sources,
      include_directories: test_includes,
      dependencies: command_dependencies,
      c_args: fuzzing + '-fsanitize=address',
      link_args: fuzzing + ['-fsanitize=address', '-Wl,--wrap=exit'],
    )
  endif
endif
with_known_helpers = ['-Wl,--wrap=helper_start,--wrap=helper_join,--wrap=os_processor_count']
foreach sanitizer, flags : sanitizers
  instrumented = {'include_directories': test_includes, 'c_args': library_args + test_args + flags + '-DCALLS=calls_of_pacmalloc'}
  instrumented_core = static_library('core_' + sanitizer, core_sources, kwargs: instrumented)
  foreach name, sources : sanitized[sanitizer]
    executable(
      name,
      sources,
      link_whole: instrumented_core,
      link_with: support,
      link_args: flags + (name == 'marking_tsan' ? with_known_helpers : []),
      dependencies: [cmocka, threads],
      kwargs: instrumented,
    )
  endforeach
endforeach
