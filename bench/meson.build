# The benchmarks know an allocator only through the preload. They share the tests' random numbers and threads.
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
