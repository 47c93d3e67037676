"""`python benchmarks [NAME ...]`. Run it alone on the machine; all devices are simulated."""

import os
import platform
import sys

from cycle import cost, footprint, lateness, throughput
from soak import soak
from takeover import failover, handover

ALL = {f.__name__: f for f in (failover, handover, lateness, cost, throughput, footprint, soak)}

if unknown := set(sys.argv[1:]) - ALL.keys():
    sys.exit(f"no benchmark {unknown.pop()!r}; choose from: {', '.join(ALL)}")
print(f"{os.cpu_count()} cores, Linux {platform.release()}, Python {platform.python_version()}")
for name in sys.argv[1:] or ALL:
    ALL[name]()
