#!/usr/bin/env python3
import ctypes
import threading
import time

library = ctypes.CDLL(None)
library.adjtimex_simulation_start.argtypes = [ctypes.c_int64, ctypes.c_double]
assert library.adjtimex_simulation_start(1_800_000_000 * 10**9, 0) == 0
time.sleep(86400)
assert not threading.Event().wait(3600)
assert round(time.time()) == 1_800_090_000
