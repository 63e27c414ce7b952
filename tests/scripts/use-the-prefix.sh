# shellcheck shell=bash
# Builds and runs programs with what is installed in $PREFIX. $0 is the source tree.
read -ra shared < <(pkg-config --define-prefix --cflags --libs adjtimex)
read -ra static < <(pkg-config --define-prefix --static --cflags --libs adjtimex)
cc "$0/c-tests/api.c" "${shared[@]}" -pthread -o api
LD_LIBRARY_PATH=$PREFIX/lib ./api
cc -static -nodefaultlibs "$0/examples/set_rate.c" "${static[@]}" -Wl,--start-group -lc -lgcc -lgcc_eh -Wl,--end-group -o static
./static
echo "version $(pkg-config --modversion adjtimex)"
"$PREFIX/bin/adjtimex" run --dry-run sh -c 'printenv LD_PRELOAD; date -s "+1 hour"'
