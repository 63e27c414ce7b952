# shellcheck shell=bash
# Fetches Debian's packages for any architecture. Nothing is installed, so no install script runs: those of
# the time daemons would start them, and retune this machine's clock.

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/libadjtimex-tests

# Prints the sources of another release of Debian, from the mirror that this machine uses.
sources_of() { # SUITE
    local mirror name names=("$1")
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' 'Release: bookworm' | sed -n 1p)
    [[ $1 != trixie ]] || names+=(trixie-backports)
    for name in "${names[@]}"; do
        echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $name main"
    done
}

# [SUITE=NAME] private_apt ARCH apt-get|apt-cache ARGUMENT...
# It has lists of its own, and believes nothing installed. Without SUITE it uses this machine's release.
private_apt() {
    local arch=$1 tool=$2 state=$CACHE/apt-$1${SUITE:+-$SUITE}
    shift 2
    local options=(-qq -o "APT::Architecture=$arch" -o "APT::Architectures::=$arch" -o "APT::Sandbox::User=$(id -un)"
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
        -o Dir::Etc::PreferencesParts=/dev/null -o Debug::NoLocking=1 -o Acquire::Retries=3)
    [[ -z ${SUITE:-} ]] || options+=(-o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=/dev/null)
    if [[ -z $(find "$state/fresh" -mmin -120 2>/dev/null) ]]; then
        mkdir -p "$state"/{lists,archives}/partial && touch "$state/status"
        [[ -z ${SUITE:-} ]] || sources_of "$SUITE" >"$state/sources.list"
        # Sources that lack this architecture complain; a package that is missing for it fails later.
        apt-get "${options[@]}" update 2>/dev/null || true
        touch "$state/fresh"
    fi
    "$tool" "${options[@]}" "$@"
}

# fetch ARCH DIRECTORY PACKAGE...
fetch() {
    local arch=$1 directory=$2
    shift 2
    mkdir -p "$directory"
    (cd "$directory" && private_apt "$arch" apt-get download "$@")
}

# fetch_with_dependencies ARCH DIRECTORY PACKAGE...
fetch_with_dependencies() {
    local arch=$1 directory=$2
    shift 2
    mkdir -p "$directory/partial"
    private_apt "$arch" apt-get -o "Dir::Cache::archives=$directory" install --download-only --no-install-recommends "$@"
}

# unpack TREE DEB...   Links such as /bin -> usr/bin stay links.
unpack() {
    local tree=$1 deb
    shift
    mkdir -p "$tree"
    for deb in "$@"; do
        dpkg-deb --fsys-tarfile "$deb" | tar -xC "$tree" --keep-directory-symlink --no-same-owner \
            --exclude={./usr/share/{doc,info,locale,lintian},'./usr/share/man/*/*','./usr/lib/*/gconv'}
    done
}

# once RESULT COMMAND...   Runs COMMAND unless it has made RESULT before. Others wait for it.
once() {
    local result=$1
    shift
    mkdir -p "$CACHE"
    (
        flock 9
        [[ -e $result ]] || "$@"
    ) 9>"$CACHE/$(basename "$result").lock" >&2
}
