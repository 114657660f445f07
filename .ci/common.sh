# What the scripts here share. Sourcing this goes to the top of the checkout, and gives an empty
# folder, $work, that is removed at the end.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# A check must import what it has built or installed, and no other copy.
unset PYTHONPATH

fail() {
    echo "$*" >&2
    exit 1
}

# Shows a command's output only if it fails.
quietly() {
    "$@" >"$work/log" 2>&1 || { cat "$work/log" >&2 && return 1; }
}

provide() { # DEBIAN_PACKAGE...
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) = installed ]] || missing+=("$package")
    done
    [ ${#missing[@]} != 0 ] || return 0
    [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null || fail "This needs Debian's ${missing[*]}."
    quietly apt-get update
    quietly env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        -o DPkg::Lock::Timeout=600 "${missing[@]}"
}

# For packages that would conflict with the machine's own. Their dependencies come too.
unpack() { # FOLDER ARCHITECTURE DEBIAN_PACKAGE...
    local folder=$1 architecture=$2 state=$work/apt-$2 archive
    shift 2
    [ ! -e "$folder/unpacked" ] || return 0
    command -v apt-get >/dev/null || fail "This needs apt-get, to fetch $* for $architecture."
    rm -rf "$state/archives"
    mkdir -p "$folder" "$state"/{lists,archives}/partial
    touch "$state/status"
    local apt=(apt-get -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state")
    quietly "${apt[@]}" update
    quietly "${apt[@]}" install --yes --download-only --no-install-recommends "$@"
    for archive in "$state"/archives/*.deb; do
        dpkg-deb --extract "$archive" "$folder"
    done
    touch "$folder/unpacked"
}

# Puts tools from PyPI on the PATH. Each script has its own, so that scripts can run side by side.
provide_tools() { # PYTHON REQUIREMENT...
    local tools=$PWD/build/tools/${0##*/}
    [ -x "$tools/bin/pip" ] || "$1" -m venv "$tools"
    "$tools/bin/pip" install --quiet --disable-pip-version-check --no-compile "${@:2}"
    PATH=$tools/bin:$PATH
}

# The files that Git tracks, as they are now: so nothing that was built before.
copy_source() { # FOLDER
    mkdir -p "$1"
    git ls-files -z | xargs -0 cp --parents --target-directory "$1"
}

# This and the next need $python, which has the test extra.
setup_flags() { # NAME
    "$python" -Bc "import setup; print(*setup.$1)"
}

# The kernels with tests/platforms/driver.cpp, by the Clang of PyPI's ziglang.
build_driver() { # TARGET PROGRAM
    local flags sources=(kernels/{variants,losses,optimisers,.}/*.cpp kernels/bindings/plan.cpp tests/platforms/driver.cpp)
    local compile=(python -m ziglang c++ -target "$1")
    flags=$(setup_flags UNIX_FLAGS)
    export ZIG_GLOBAL_CACHE_DIR=$PWD/build/zig ZIG_LOCAL_CACHE_DIR=$PWD/build/zig
    echo "Compiling for $1 with $(cd "$work" && "${compile[@]}" --version | sed -n 1p), which takes a few minutes"
    mkdir -p "$work"/objects/{kernels/{variants,losses,optimisers,bindings},tests/platforms}
    printf '%s\n' "${sources[@]}" | xargs -P "$(nproc)" -I{} \
        "${compile[@]}" $flags -Ikernels -Ifastsim/include -c {} -o "$work/objects/{}.o"
    quietly "${compile[@]}" -O2 -s $(find "$work/objects" -name '*.o') -o "$2"
}
