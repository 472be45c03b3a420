fs = import('fs')

page = fs.read('output/page.html')
page = page.replace('{{style}}', '\n' + fs.read('output/page.css')).replace('{{script}}', '\n' + fs.read('output/page.js'))
halves = page.replace('\\', '\\134').replace('"', '\\042').replace('?', '\\077').replace('\n', '\\n').split('{{data}}')

command_sources = [
  configure_file(input: 'output/page.c.in', output: 'page.c', configuration: {'BEFORE': halves[0], 'AFTER': halves[1]}),
  files(
    '../base/options.c',
    '../base/text.c',
    '../base/words.c',
    'main.c',
    'common/arguments.c',
    'common/messages.c',
    'model/debug_info.c',
    'model/dump.c',
    'model/findings.c',
    'model/frames.c',
    'model/suppressions.c',
    'model/text_file.c',
    'output/files.c',
    'output/html.c',
    'output/json.c',
    'output/pprof.c',
    'output/terminal.c',
    'process/ask.c',
    'process/inbox.c',
    'process/launch.c',
    'process/status.c',
    'process/supervise.c',
  ),
]
