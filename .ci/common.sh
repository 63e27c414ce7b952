# shellcheck shell=bash
# What .ci/run and .ci/full share. They expect Debian 12, Rust and root, and source this from the top directory.

# No step needs to move this machine's clock, so none is able to.
if [[ -z ${CI_GAVE_UP_THE_CLOCK:-} ]]; then
    CI_GAVE_UP_THE_CLOCK=1 exec setpriv --bounding-set -sys_time --inh-caps -sys_time bash "$0" "$@"
fi

# Each job builds once, so the files of incremental builds and of debuggers would only cost time.
export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false

# A test whose tool is missing fails here. Elsewhere it is left out.
export LIBADJTIMEX_TEST_ALL=1

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

step() { printf '== %d:%02d %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1"; }

install_packages() {
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "$@" >/dev/null
}

# Runs tests against the program and the libraries that `make` ships.
test_what_ships() { LIBADJTIMEX_TEST_BUILD=$PWD/target/release cargo test --locked "$@"; }
