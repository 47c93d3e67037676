"""`hotpair`, except that after SIGUSR1 the cycle never wakes again. Other tasks go on."""

import signal
import sys
from types import SimpleNamespace

import trio

from hotpair.cli import main
from hotpair.controller.controller import Controller

real_run = Controller.run


async def run(controller):
    stuck = SimpleNamespace(wait=lambda until: trio.sleep_forever(), wake=lambda: None)
    signal.signal(signal.SIGUSR1, lambda *_: setattr(controller, "_waiter", stuck))
    await real_run(controller)


Controller.run = run
sys.exit(main())
