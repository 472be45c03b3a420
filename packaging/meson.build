# What is installed beside the libraries and the command.
fs = import('fs')
major_version = meson.project_version().split('.')[0]

# So that an installed tree can be moved, each part finds the others by a relative path.
way_to_prefix = {}
foreach name, folder : {'bin': get_option('bindir'), 'lib': get_option('libdir')}
  way = '.'
  foreach step : folder.split('/')
    way = way / '..'
  endforeach
  way_to_prefix += {name: fs.is_absolute(folder) ? get_option('prefix') : way}
endforeach

install_headers('../src/include/pacmalloc.h', '../src/include/pacmalloc_managed.h')

install_man('../docs/man/pacmalloc.3')
foreach line : fs.read('../src/include/pacmalloc.h').split('\n')
  if line.startswith('PAC_API ')
    function = line.split('(')[0].replace('*', ' ').split()[-1]
    install_symlink(function + '.3', pointing_to: 'pacmalloc.3', install_dir: get_option('mandir') / 'man3')
  endif
endforeach

values = {
  'VERSION': meson.project_version(),
  'MAJOR_VERSION': major_version,
  'PREFIX': get_option('prefix').replace(' ', '\\ '),
  'LIBDIR': '${prefix}' / get_option('libdir'),
  'INCLUDEDIR': '${prefix}' / get_option('includedir'),
  'INCLUDEDIR_FROM_LIBDIR': way_to_prefix['lib'] / get_option('includedir'),
}
foreach name, folder : {
  'pacmalloc.pc': 'pkgconfig',
  'pacmalloc-config.cmake': 'cmake/pacmalloc',
  'pacmalloc-config-version.cmake': 'cmake/pacmalloc',
}
  configure_file(
    input: name + '.in',
    output: name,
    configuration: values,
    format: 'cmake@',
    install_dir: get_option('libdir') / folder,
  )
endforeach
