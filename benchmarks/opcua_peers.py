"""OPC UA servers beside a rig, and their clients. As a script, this is the client."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import trio

from hotpair.host.key import read_key
from hotpair.panel.access import user_token

USER = "scada"


def _normal_priority():
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    os.setpriority(os.PRIO_PROCESS, 0, 0)


class Peers:
    """Processes of normal priority, which end with `cleanup`. Make this before the pair starts."""

    def __init__(self, rig, cleanup):
        self._rig, self._cleanup = rig, cleanup
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self._addresses = {"A": f"127.0.0.1:{spare.getsockname()[1]}", "B": "127.0.0.1:1"}
        for document in rig.documents.values():
            document["user"] = {USER: {"role": "operator"}}
            for side, address in self._addresses.items():
                document["side"][side]["opcua"] = address

    async def start(self, *arguments):
        # From a thread, since this process is also the wires.
        process = await trio.to_thread.run_sync(
            lambda: subprocess.Popen(
                [sys.executable, *arguments],
                cwd=self._rig.folder,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                preexec_fn=_normal_priority,
            )
        )
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    async def serve(self):
        """Side A's server."""
        command = "-m", "hotpair", "opcua", "plant-A.toml", "--side"
        for side in "AB":  # B's serves as the clients'
            maker = await self.start(*command, side, "--certificate", "make")
            await trio.to_thread.run_sync(maker.wait)
        shutil.copy(self._rig.folder / "opcua-B.key", self._rig.folder / "key.pem")
        server = await self.start(*command, "A")
        await trio.sleep(15)
        return server

    async def connect(self, count=1):
        """One client subscribes to every variable. Several also read and write without pause.

        Returns their process, which ends if a session is lost, and the number of variables.
        """
        password = user_token(read_key(self._rig.key_file), USER)
        url = f"opc.tcp://{self._addresses['A']}"
        process = await self.start(Path(__file__).absolute(), url, password, str(count))
        line = await trio.to_thread.run_sync(process.stdout.readline)
        assert int(line or 0), "no client could subscribe"
        return process, int(line)


class _Sink:
    def datachange_notification(self, *_):
        pass


async def _variables(node):
    from asyncua import Node, ua

    found = []
    for child in await node.get_children_descriptions():
        if child.NodeId.NamespaceIndex:  # 0 is the standard's own
            inner = Node(node.session, child.NodeId)
            if child.NodeClass == ua.NodeClass.Variable:
                found.append(inner)
            elif child.NodeClass == ua.NodeClass.Object:
                found += await _variables(inner)
    return found


async def _client(url, password, floods):
    from asyncua import Client

    session = Client(url, timeout=60, watchdog_intervall=30)
    session.set_user(USER)
    session.set_password(password)
    await session.set_security_string("Basic256Sha256,SignAndEncrypt,opcua-B.der,key.pem")
    async with session:
        nodes = await _variables(session.nodes.objects)
        await (await session.create_subscription(500, _Sink())).subscribe_data_change(nodes)
        print(len(nodes), flush=True)
        while True:
            if floods:
                write = session.get_node("ns=2;s=level").write_value(1.0)
                await asyncio.gather(write, *(session.read_values(nodes) for _ in range(5)))
            else:
                await asyncio.sleep(10)
                await nodes[0].read_browse_name()


async def _clients(url, password, count):
    await asyncio.gather(*(_client(url, password, int(count) > 1) for _ in range(int(count))))


if __name__ == "__main__":
    asyncio.run(_clients(*sys.argv[1:]))
