"""Prometheus at 20 scrapes a second, and the requests of five open operator pages."""

import http.client
import sys
import threading
import time

PAGE = ("/api/status", "/api/live")  # each once a second


def poll(path, period_s):
    connection = http.client.HTTPConnection(sys.argv[1].removeprefix("http://"), timeout=5)
    due = time.monotonic()
    for _ in range(int(120 / period_s)):
        connection.request("GET", path)
        connection.getresponse().read()
        due += period_s
        if (wait_s := due - time.monotonic()) < -1:
            print(f"{path} is not served as fast as it is asked for", file=sys.stderr)
        time.sleep(max(0, wait_s))


for job in [("/metrics", 0.05), *[(path, 1.0) for path in PAGE] * 5]:
    threading.Thread(target=poll, args=job).start()
