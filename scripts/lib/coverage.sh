# shellcheck shell=bash
# scripts/test --coverage. tests/support/counters.c explains how the counts are kept.
# shellcheck source=scripts/lib/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

coverage=$checkout/build-coverage

build_for_coverage() {
    local support=$checkout/tests/support wraps=-Wl,--wrap=__gcov_exit,--wrap=os_unmap
    local linking="['--coverage', '$coverage/counters.o', '-T', '$support/counters.ld', '$wraps']"
    need_test_tools gcovr
    mkdir -p "$coverage"
    quietly gcc -O2 -fPIC -D_GNU_SOURCE -c -o "$coverage/counters.o" "$support/counters.c"
    CC=gcc CXX=g++ build build-coverage -Dtests=true -Doptimization=0 -Dc_link_args="$linking" -Dcpp_link_args="$linking" \
        -Dlibgc=disabled -Dc_args='--coverage -fprofile-update=atomic -fdata-sections -fomit-frame-pointer'
    find "$coverage" \( -name '*.counts' -o -name '*.gcda' \) -delete
}

report_coverage() {
    local counts binary
    while IFS= read -rd '' counts; do
        binary=${counts%.counts}
        case ${binary##*/} in
        *.so*) quietly env DUMP_COUNTERS=1 LD_LIBRARY_PATH="${binary%/*}" LD_PRELOAD="${binary##*/}" true ;;
        *) quietly env DUMP_COUNTERS=1 "$binary" ;;
        esac
    done < <(find "$coverage" -name '*.counts' -print0)
    quietly gcovr --root "$checkout" --filter 'src/(?!cli/)' --filter shim/ --exclude-throw-branches \
        --json "$coverage/coverage.json" "$coverage"/lib*.p
    /usr/bin/python3 "$checkout/scripts/lib/coverage_table.py" "$coverage/coverage.json" "$coverage/uncovered.txt"
}
