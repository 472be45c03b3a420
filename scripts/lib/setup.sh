# shellcheck shell=bash
# What the scripts share: installing packages and building. Nothing here reads standard input or writes standard output.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)

fail() {
    echo "pacmalloc: $*" >&2
    exit 1
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || {
        echo "$output" >&2
        fail "this command failed: $*"
    }
}

is_present() {
    case $1 in
    /*) compgen -G "$1" >/dev/null ;;
    *) command -v "$1" >/dev/null ;;
    esac
}

# SYSTEMD_OFFLINE keeps the packages of servers from starting them.
install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1
        apt-get -o DPkg::Lock::Timeout=300 -qq -y --no-install-recommends)
    is_present apt-get || fail "please install what these Debian packages provide: $*"
    if ((EUID != 0)); then
        sudo -n true 2>/dev/null || fail "please run this first: sudo apt-get install $*"
        apt=(sudo -n "${apt[@]}")
    fi
    echo "pacmalloc: installing $*" >&2
    "${apt[@]}" update >/dev/null 2>&1 </dev/null || true # one dead source need not stop the install
    quietly "${apt[@]}" install "$@"
}

# need [PROBE:]PACKAGE...: installs each package whose probe finds nothing. A probe is a command or an absolute
# pattern, and by default the package's name.
need() {
    local item missing=()
    for item in "$@"; do
        is_present "${item%:*}" || missing+=("${item##*:}")
    done
    ((${#missing[@]} == 0)) || install_packages "${missing[@]}"
}

# from_conda PROGRAM [ARGUMENT...]: runs a program that Debian lacks, from conda-forge unless it is installed already.
# Without micromamba it says so, and succeeds.
from_conda() {
    local prefix=$checkout/build-tools/$1
    local PATH=$PATH:$prefix/bin
    if ! is_present "$1" && ! is_present micromamba; then
        echo "pacmalloc: skipped $1, as neither it nor micromamba is installed" >&2
        return
    fi
    is_present "$1" || quietly micromamba create --yes --prefix "$prefix" --override-channels --channel conda-forge "$1"
    "$@"
}

need_library_tools() {
    local compiler=${CC:-cc}
    need "${compiler%% *}:gcc" /usr/include/stdlib.h:libc6-dev objcopy:binutils meson ninja:ninja-build \
        pkg-config:pkgconf '/usr/include/*/libunwind-common.h:libunwind-dev' valgrind "$@"
}

# need_build_tools [PACKAGE...]: also for the command and the stand-in for libgc.
need_build_tools() {
    need_library_tools /usr/include/glib-2.0:libglib2.0-dev /usr/include/json-c:libjson-c-dev \
        /usr/include/elfutils/libdwfl.h:libdw-dev /usr/include/libiberty/demangle.h:libiberty-dev \
        /usr/include/zlib.h:zlib1g-dev /usr/include/gc/gc.h:libgc-dev "$@"
}

need_packaging_tools() {
    need_build_tools dpkg-buildpackage:dpkg-dev dh:debhelper fakeroot make /usr/share/doc/build-essential:build-essential
}

need_php_and_ruby() {
    local extension packages=(ruby php:php-cli)
    for extension in gmp intl mbstring sqlite3 xml; do
        packages+=("/usr/lib/php/*/$extension.so:php-$extension")
    done
    need "${packages[@]}"
}

# build DIRECTORY [MESON OPTION...]: builds in that directory of the checkout, one caller at a time. With TARGETS set,
# builds only those.
build() {
    local directory=$checkout/$1 targets
    shift
    read -ra targets <<<"${TARGETS:-}"
    mkdir -p "$directory" || fail "cannot build in $directory"
    (
        flock 9
        [[ -f $directory/build.ninja ]] || quietly meson setup "$@" "$directory" "$checkout"
        quietly ninja -C "$directory" "${targets[@]}"
        # meson deletes this link when it updates a build from before the library had a version.
        [[ -e $directory/libpacmalloc.so ]] || quietly meson setup --reconfigure "$directory" "$checkout"
    ) 9>"$directory/.lock" || exit 1
}

test_runners=(c++:g++ /usr/include/cmocka.h:libcmocka-dev /usr/lib/python3/dist-packages/pytest:python3-pytest)

need_test_tools() {
    need_build_tools "${test_runners[@]}" "$@"
}

# build_tests: the build that scripts/test and scripts/stress share.
build_tests() {
    need_test_tools
    build build-test -Dtests=true -Dwerror=true
}

# build_with_clang TARGET...: the build that scripts/test and scripts/fuzz share.
build_with_clang() {
    need_test_tools clang '/usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.fuzzer-*:libclang-rt-dev'
    CC=clang CXX=clang++ TARGETS="$*" build build-clang -Dtests=true -Dwerror=true
}

# library_path: builds the library and the command if they are missing or out of date, and prints a path for LD_PRELOAD.
library_path() {
    local library=$checkout/build/libpacmalloc.so
    local stamp=$checkout/build/.built
    if [[ ! -f $library || ! -f $stamp || -n $(find "$checkout"/{src,shim,meson.build} -type f -newer "$stamp" -print -quit) ]]; then
        need_build_tools
        build build
        touch "$stamp"
    fi
    # LD_PRELOAD has no way to quote its separators, so such a path is reached through a link.
    if [[ $library == *[\ :]* ]]; then
        local links=${XDG_CACHE_HOME:-${HOME:-}/.cache}/pacmalloc link
        link=$links/$(cksum <<<"$library" | cut -d' ' -f1).so
        [[ $link != *[\ :]* ]] || fail "cannot preload from a path with a space or a colon: $library"
        mkdir -p "$links" || exit 1
        [[ $link -ef $library ]] || ln -sf "$library" "$link" || exit 1
        library=$link
    fi
    echo "$library"
}

# unpack_new_libc: leaves the libc6 of Debian 13 in build-new-libc, or fails with apt's messages. apt works there on lists
# of its own, from the mirror that the machine uses, and installs nothing.
unpack_new_libc() (
    local directory=$checkout/build-new-libc mirror
    [[ ! -e $directory/lib ]] || return 0
    need /usr/share/keyrings/debian-archive-keyring.gpg:debian-archive-keyring
    # shellcheck disable=SC2016 # apt expands this
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Component: main' | head -n 1)
    [[ $mirror ]] || fail "apt knows no mirror of Debian (try apt-get update)"
    rm -rf "$directory"
    mkdir -p "$directory/apt/lists/partial" && cd "$directory/apt" || return 1
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg target=Packages] $mirror trixie main" >sources.list
    local apt=(apt-get -qq -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::Cache=$PWD"
        -o "Dir::State::Lists=$PWD/lists" -o Dir::State::Status=/dev/null)
    quietly "${apt[@]}" update --error-on=any
    quietly "${apt[@]}" download libc6
    quietly dpkg-deb --extract libc6_*.deb "$directory"
    cd "$directory" && rm -r apt && ln -s "usr/lib/$(cc -print-multiarch)" lib
)
