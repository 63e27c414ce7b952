# shellcheck shell=bash
# Says of each function that is installed in $PREFIX whether it has a page with examples.
for name in $(nm -D --defined-only "$PREFIX/lib/libadjtimex.so.1" | grep -ow 'adjtimex_.*'); do
    page=$PREFIX/share/man/man3/$name.3
    if grep -qw "$name" "$page" && grep -q '^\.SH EXAMPLES' "$page"; then echo "has $name"; else echo "lacks $name"; fi
done
