"""`python benchmarks [NAME ...]`. Run it alone on the machine; all devices are simulated."""

import os
import platform
import sys
from importlib import import_module

MODULES = {
    **dict.fromkeys(("failover", "handover"), "takeover"),
    **dict.fromkeys(("lateness", "cost", "throughput", "footprint"), "cycle"),
    "points": "modbus_points",
    **{name: name for name in ("peer_link", "reaction", "simulation", "batch")},
    **{name: name for name in ("recording", "scada", "soak")},
}

if unknown := set(sys.argv[1:]) - MODULES.keys():
    sys.exit(f"no benchmark {unknown.pop()!r}; choose from: {', '.join(MODULES)}")
print(f"{os.cpu_count()} cores, Linux {platform.release()}, Python {platform.python_version()}")
for name in sys.argv[1:] or MODULES:
    getattr(import_module(MODULES[name]), name)()
