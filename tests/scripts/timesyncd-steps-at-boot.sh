# shellcheck shell=bash
# Has timesyncd step the guest at its next boot, which it does to a clock that is behind its stamp.
install -D "$A" /usr/local/bin/adjtimex
systemctl enable adjtimex-trace systemd-timesyncd
mkdir -p /var/lib/systemd/timesync /etc/systemd/system/systemd-timesyncd.service.d
touch -d +1day /var/lib/systemd/timesync/clock
printf '[Unit]\nConditionVirtualization=\n' >/etc/systemd/system/systemd-timesyncd.service.d/here.conf
