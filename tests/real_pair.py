"""A rig of real processes, driven from ordinary blocking test code."""

import contextlib
import shutil
import threading
import time
from concurrent.futures import Future

import trio

from hotpair.cli.arguments import EXAMPLES
from hotpair.drill.bench.rig import open_rig
from hotpair.host import linux
from hotpair.plant.plant import Plant


def slow_furnace(folder):
    """A cycle long enough that a loaded machine causes no failover."""
    config = shutil.copytree(EXAMPLES / "furnace", folder / "furnace") / "plant.toml"
    config.write_text(config.read_text().replace("cycle_ms = 100", "cycle_ms = 300"))
    return config


def eventually(condition, within_s=60):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.1)
    return result


class RealPair:
    def __init__(self, rig, token):
        self.rig, self.config, self._token = rig, str(rig.folder / "plant.toml"), token

    def call(self, function, *arguments):
        return trio.from_thread.run_sync(function, *arguments, trio_token=self._token)

    def get(self, side, path="/api/status"):
        """The rig waits for a second, which a busy machine can miss. None if it never answers."""
        for _ in range(10):
            answer = trio.from_thread.run(self.rig.get, side, path, trio_token=self._token)
            if answer is not None:
                break
        return answer

    def await_redundancy(self):
        eventually(lambda: trio.from_thread.run(self.rig.redundant, trio_token=self._token))


@contextlib.contextmanager
def real_pair(config, prepare=lambda rig: None):
    started, done = Future(), threading.Event()

    async def serve():
        async with open_rig(Plant(config)) as rig:
            prepare(rig)
            await rig.start_all()
            started.set_result(RealPair(rig, trio.lowlevel.current_trio_token()))
            await trio.to_thread.run_sync(done.wait)

    def run():
        try:
            linux.run(serve)
        except Exception as error:
            started.set_exception(error)

    (thread := threading.Thread(target=run)).start()
    try:
        yield started.result(120)
    finally:
        done.set()
        thread.join()
