# shellcheck shell=bash
# It runs in a guest, with the program in $A, the library in $LIB and the C tests in $C.
printf '%s\n' 'local stratum 1' allow 'port 1123' 'cmdport 0' 'bindcmdaddress /' 'pidfile /run/server.pid' >server
printf '%s\n' 'server 127.0.0.1 port 1123 iburst minpoll 1 maxpoll 1 offset 5' 'port 0' 'makestep 1 1' >client
chronyd -x -f "$PWD/server"
"$A" run --enforce --log log -- chronyd -F 1 -f "$PWD/client"
sleep 60
kill -0 "$(cat /run/chrony/chronyd.pid)"
cat log
