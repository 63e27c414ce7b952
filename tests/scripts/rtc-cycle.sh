#!/bin/sh
# usage: rtc-cycle.sh FILE USER SECONDS   One row of the table in tests/support/src/rtc_cycle.rs.
# It needs a mount namespace of its own, and an empty directory. $KERNEL_WRITES lets the kernel write the RTC.
set -eu
file=$1 user=$2 seconds=$3
kind=LOCAL option=--localtime drift=0
[ "$TZ" != UTC ] || kind=UTC option=--utc
case $file in *drift) drift=4.32 ;; esac
mkdir etc
[ "$file" = missing ] || printf '%s %s 0\n0\n%s\n' "$drift" "$(date +%s)" "$kind" >etc/adjtime
case $file in
read-only*) mount --bind -o ro etc etc ;;
bind-mount) cp etc/adjtime real && mount --bind real etc/adjtime ;;
symbolic-link) mv etc/adjtime real && ln -s ../real etc/adjtime ;;
full-disk)
    mv etc/adjtime real && mount -t tmpfs -o size=8k none etc && cp real etc/adjtime
    cat /dev/zero >etc/filler 2>/dev/null || true
    ;;
esac
rtc() { "$A" rtc --adjfile etc/adjtime "$@"; }
lose_the_time() { date -s 2001-01-01 >/dev/null; }

if ! rtc set "$option" >set.out 2>set.err; then
    rtc --utc --adjfile /dev/null --json >refused.json
    exit
fi
if [ "$user" = kernel ]; then
    rtc restore >/dev/null 2>&1
    sleep 120
    sh -ec "$KERNEL_WRITES"
fi
sleep "$seconds"
if [ "$user" = hwclock ]; then
    lose_the_time
    hwclock --hctosys --adjfile etc/adjtime
    rtc --json >after-hwclock.json 2>/dev/null
fi
lose_the_time
rtc restore --json >restored.json 2>/dev/null
rtc --json >shown.json 2>/dev/null
