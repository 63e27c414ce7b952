# shellcheck shell=bash
# Runs in a guest that has booted with the new packages, and purges them.
/sbin/adjtimex --version
/sbin/adjtimex status --json
systemctl is-enabled adjtimex-trace || true
systemctl start adjtimex-trace
sleep 20
date -s '+20 seconds'
dpkg --purge adjtimex
pgrep -x adjtimex || echo the trace has stopped
