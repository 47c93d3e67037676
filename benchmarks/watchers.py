"""`watchers.py URL PAGES SCRAPE_S [NAMES]`: Prometheus, and the requests of open operator pages.

With `NAMES`, each page also shows a trend of them. It ends when a request fails.
"""

import http.client
import os
import sys
import threading
import time

url, pages, scrape_s, *names = sys.argv[1:]
page = [("/api/status", 1), ("/api/live", 1), ("/api/events?limit=200", 3)]
page += [(f"/api/history/trend?names={each}&last=3600", 5) for each in names]


def poll(path, period_s):
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=20)
    due = time.monotonic()
    try:
        while True:
            connection.request("GET", path)
            response = connection.getresponse()
            body = response.read()
            if response.status != http.client.OK:
                raise OSError(body[:200])
            due += period_s
            time.sleep(max(0, due - time.monotonic()))
    except (OSError, http.client.HTTPException) as error:
        print(path, repr(error), flush=True)
        os._exit(1)


for job in [("/metrics", float(scrape_s)), *page * int(pages)]:
    threading.Thread(target=poll, args=job).start()
