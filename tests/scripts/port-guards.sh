# shellcheck shell=bash
# It runs in a guest, with the program in $A, the library in $LIB and the C tests in $C.
before=$(date +%s)
test "$("$A" run --dry-run --log= "$C/raw_calls")" -ge 4
test "$(date +%s)" -lt $((before + 1000))
test "$("$A" run --enforce --max-step 1s --max-rate 0 "$C/raw_calls")" = 0
"$A" run --enforce --log /dev/null "$A" --step 13years
test "$(date +%Y)" -ge 2039
"$A" run --dry-run --log /dev/null "$A" --step 2years
[[ $("$A" status --json) == *$(date +%Y-%m)* ]]
! "$A" run --enforce --max-step 1s "$A" --step 2years || exit 1

truncate -s 5G log
ADJTIMEX_LOG=log "$A" --rate 1944
ADJTIMEX_LOG=log "$A" --step -20s
tail -c +5368709121 log >end
"$A" report end >&2
cat end
test "$("$C/raw_calls")" -ge 5
