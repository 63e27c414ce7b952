"""usage: ntp_client.py POLLS INTERVAL   Polls the server of `adjtimex simulate` on loopback.

It prints the leap indicator, the round trip and the server's lead in microseconds, or else "lost".
"""

import socket
import struct
import sys
import time

client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
client.connect(("127.0.0.1", 11123))
client.settimeout(0.5)
for _ in range(int(sys.argv[1])):
    sent = time.time_ns()
    client.send(b"\x23" + bytes(47))
    try:
        reply = client.recv(48)
        received = time.time_ns()
        server = (struct.unpack("!Q", reply[40:])[0] * 10**9 >> 32) - 2_208_988_800 * 10**9
        print(reply[0] >> 6, round((received - sent) / 1000), round((server - (sent + received) // 2) / 1000))
    except TimeoutError:
        print("lost")
    time.sleep(int(sys.argv[2]))
