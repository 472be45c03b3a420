fs = import('fs')

page = fs.read('output/page.html')
script = fs.read('output/page.js') + fs.read('output/page_timeline.js') + 'start();\n'
page = page.replace('{{style}}', '\n' + fs.read('output/page.css')).replace('{{script}}', '\n' + script)
halves = page.replace('\\', '\\134').replace('"', '\\042').replace('?', '\\077').replace('\n', '\\n').split('{{data}}')

# What reads a dump and writes a report. A fuzzer links these too.
report_sources = [
  configure_file(input: 'output/page.c.in', output: 'page.c', configuration: {'BEFORE': halves[0], 'AFTER': halves[1]}),
  files(
    '../base/options.c',
    '../base/text.c',
    '../base/words.c',
    'common/messages.c',
    'common/selection.c',
    'model/callees.c',
    'model/debug_info.c',
    'model/dump.c',
    'model/findings.c',
    'model/frames.c',
    'model/stack_keys.c',
    'model/suppressions.c',
    'model/text_file.c',
    'output/html.c',
    'output/json.c',
    'output/pprof.c',
    'output/pprof_proto.c',
    'output/saved_dump.c',
    'output/terminal.c',
  ),
]

command_sources = report_sources + files(
  'main.c',
  'common/arguments.c',
  'output/files.c',
  'process/ask.c',
  'process/daemons.c',
  'process/inbox.c',
  'process/launch.c',
  'process/status.c',
  'process/supervise.c',
)
