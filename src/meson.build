core_sources = files(
  'base/options.c',
  'base/range.c',
  'base/text.c',
  'base/words.c',
)

subdir('os')
subdir('heap')
subdir('gc')
subdir('managed')

core_sources += files(
  'typed/counts.c',
  'typed/making.c',
  'typed/scopes.c',
  'typed/store.c',
  'typed/thread.c',
  'typed/type_totals.c',
  'typed/types.c',
  'inspect/record/block_owners.c',
  'inspect/record/dry_run.c',
  'inspect/record/recorder.c',
  'inspect/record/sampling.c',
  'inspect/record/stack_totals.c',
  'inspect/record/timeline.c',
  'inspect/report/destination.c',
  'inspect/report/dump.c',
  'inspect/report/dump_lines.c',
  'inspect/report/inspection.c',
  'inspect/residency.c',
  'inspect/stacks/call_sites.c',
  'inspect/stacks/modules.c',
  'inspect/stacks/unwinder.c',
  'inspect/summary.c',
  'inspect/survey.c',
  'inspect/usage.c',
  'api/block_api.c',
  'api/gc_api.c',
  'api/heap_api.c',
  'api/managed_api.c',
)
