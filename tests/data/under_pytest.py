"""Tests for pytest, which runs them with the test library preloaded."""

import logging
import os
import subprocess
import threading
import time


def test_a_day_passes():
    began = time.monotonic()
    time.sleep(86400)
    assert round(time.monotonic() - began) == 86400


def test_a_timeout_waits_for_a_child():
    subprocess.run(["sh", "-c", "seq 1000000 | sort >/dev/null"], timeout=60, check=True)


def test_logging_takes_next_to_no_time():
    logger = logging.Logger("busy")
    logger.addHandler(logging.FileHandler(os.devnull))
    began = time.monotonic()
    for number in range(30000):
        logger.warning("line %d", number)
    assert time.monotonic() - began < 1


def test_other_threads_get_the_gil():
    rounds = []

    def count():
        for number in range(10):
            time.sleep(0.001)
            rounds.append(number)

    threading.Thread(target=count).start()
    while len(rounds) < 10:
        pass
    assert rounds == list(range(10))
