# The benchmarks of malloc know an allocator only through the preload. All share the tests' random numbers.
bench_includes = include_directories('.', '../tests', '../src', '../src/include')

executable(
  'scenarios',
  'scenarios/bursts.c',
  'scenarios/corners.c',
  'scenarios/footprint.c',
  'scenarios/growth.c',
  'scenarios/main.c',
  'scenarios/neighbours.c',
  'scenarios/overhead.c',
  'scenarios/patterns.c',
  'scenarios/servers.c',
  'scenarios/workers.c',
  'scenarios/workloads.c',
  '../tests/support/process.c',
  include_directories: bench_includes,
  dependencies: threads,
)

executable(
  'calls',
  'calls/calls.c',
  'calls/harness.cpp',
  include_directories: bench_includes,
  dependencies: dependency('benchmark'),
)

shared_library('empty', 'scenarios/empty.c')

# -fbuiltin, as its users would build it.
executable('containers', 'programs/containers.cpp', cpp_args: '-fbuiltin', include_directories: bench_includes, dependencies: threads)

# The library with an observer in it. Only gcc can hide its instrumentation from the sources, which would otherwise call
# on the sanitizer's runtime.
if cc.get_id() == 'gcc'
  observed = {'c_args': library_args, 'include_directories': bench_includes}
  observed_link_args = [with_exports, '-Wl,-z,initfirst,-z,nodelete,-z,now']
  shared_library(
    'observed_locks',
    ['observers/locks.c', shared_only_sources],
    link_whole: [core, shim],
    link_args: observed_link_args + '-Wl,--wrap=lock_acquire_atomically,--wrap=lock_release_atomically',
    kwargs: observed,
  )
  announcing = ['-fsanitize=thread', '-Wno-tsan', '-U__SANITIZE_THREAD__', '--param=tsan-instrument-func-entry-exit=0']
  instrumented = static_library(
    'instrumented',
    [core_sources, shim_sources, shared_only_sources],
    c_args: library_args + announcing + '-g0',
    include_directories: internal_includes,
  )
  shared_library('observed_writes', 'observers/writes.c', link_whole: instrumented, link_args: observed_link_args, kwargs: observed)
endif

# collectors/collector.h says what the arguments mean.
collectors = {
  'pacmalloc': {'link_with': pacmalloc_shared, 'dependencies': threads},
  'managed': {'c_args': '-DWITH_MANAGED=0', 'link_with': pacmalloc_shared, 'dependencies': threads},
  'managed_thread': {
    'c_args': '-DWITH_MANAGED=PAC_MANAGED_COLLECTOR_THREAD',
    'link_with': pacmalloc_shared,
    'dependencies': threads,
  },
  'bdwgc': {'c_args': '-DWITH_BDWGC', 'dependencies': [dependency('bdw-gc'), threads]},
}
foreach name, collector : collectors
  built_for = collector + {'include_directories': bench_includes}
  executable('churn_' + name, 'collectors/churn.c', 'collectors/costs.c', 'collectors/stalls.c', kwargs: built_for)
  executable('gcbench_' + name, 'collectors/gcbench.c', kwargs: built_for)
  executable('mutators_' + name, 'collectors/mutators.c', kwargs: built_for)
endforeach
executable(
  'moving',
  'collectors/moving.c',
  '../tests/support/process.c',
  include_directories: bench_includes,
  kwargs: collectors['managed'],
)
executable('stall_floor', 'collectors/stall_floor.c', 'collectors/stalls.c', include_directories: bench_includes)
shared_library('parallel_marking', 'collectors/parallel_marking.c')
executable('scan_cost', 'collectors/scan_cost.c', include_directories: bench_includes, link_with: pacmalloc_shared)
executable('idle', 'collectors/idle.c', '../tests/support/process.c', include_directories: bench_includes, dependencies: threads)

# -fbuiltin, as their users build them.
expressions = {'sources': 'sharing/expressions.cpp', 'include_directories': bench_includes}
executable('expressions_pacmalloc', cpp_args: '-fbuiltin', link_with: pacmalloc_shared, kwargs: expressions)
foreach name, needs : {'shared_ptr': [], 'grcbox': dependency('glib-2.0'), 'talloc': dependency('talloc')}
  executable('expressions_' + name, cpp_args: ['-fbuiltin', '-DWITH_' + name.to_upper()], dependencies: needs, kwargs: expressions)
endforeach
