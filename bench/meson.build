# The benchmarks of malloc know an allocator only through the preload. All share the tests' random numbers.
bench_includes = include_directories('.', '../tests', '../src', '../src/include')

executable(
  'scenarios',
  'scenarios/footprint.c',
  'scenarios/growth.c',
  'scenarios/main.c',
  'scenarios/overhead.c',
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

churn = {
  'sources': files('collectors/churn.c', 'collectors/costs.c', 'collectors/stalls.c'),
  'include_directories': bench_includes,
}
executable('churn_pacmalloc', link_with: pacmalloc_shared, dependencies: threads, kwargs: churn)
executable('churn_bdwgc', c_args: '-DWITH_BDWGC', dependencies: [dependency('bdw-gc'), threads], kwargs: churn)

# -fbuiltin, as their users build them.
expressions = {'sources': 'sharing/expressions.cpp', 'include_directories': bench_includes}
executable('expressions_pacmalloc', cpp_args: '-fbuiltin', link_with: pacmalloc_shared, kwargs: expressions)
foreach name, needs : {'shared_ptr': [], 'grcbox': dependency('glib-2.0'), 'talloc': dependency('talloc')}
  executable('expressions_' + name, cpp_args: ['-fbuiltin', '-DWITH_' + name.to_upper()], dependencies: needs, kwargs: expressions)
endforeach
