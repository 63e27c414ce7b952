# shellcheck shell=bash
# Steps the guest's clock as a job of cron's would, which is gone before the trace can look at it.
printf '#!/bin/sh\necho $$ >pid; date -s "-20 seconds"; true' >nightly
chmod +x nightly
group=/sys/fs/cgroup/system.slice/cron.service
mkdir -p $group
pkill -STOP -f 'adjtimex [t]race'
(echo $BASHPID >$group/cgroup.procs && exec ./nightly)
rmdir $group
pkill -CONT -f 'adjtimex [t]race'
