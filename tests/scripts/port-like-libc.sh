# shellcheck shell=bash
# It runs in a guest, with the program in $A, the library in $LIB and the C tests in $C.
"$C/differential" >&2
! grep -m1 model_mismatch log >&2 || exit 1
for log in '' log; do
    setpriv --bounding-set -sys_time env ADJTIMEX_LOG=$log LD_PRELOAD="$LIB" "$C/libc_calls" like-libc >&2
done
LD_PRELOAD=$LIB ADJTIMEX_LOG=late "$C/libc_calls" like-libc-with-privilege >&2
cat late
