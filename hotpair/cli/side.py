"""The process of one side: the controller, its panel and its companion."""

import contextlib
import logging
import os
import sys
import threading
from pathlib import Path

import trio

from hotpair.arbiter.frames import Side
from hotpair.cli import service
from hotpair.controller import companion
from hotpair.controller.controller import Controller
from hotpair.errors import Refused
from hotpair.health import last_run
from hotpair.health.logs import BackgroundLog, LogStream
from hotpair.health.problem import Kind, Problem
from hotpair.health.systemd import Notifier
from hotpair.host import linux, network, priority
from hotpair.host.address import Address
from hotpair.host.black_box import BlackBox, shared_black_box
from hotpair.host.datagrams import is_local
from hotpair.host.disk import DiskFolder, ExistingFiles
from hotpair.host.kernel_timers import boot_time
from hotpair.host.machine import Folder, Host
from hotpair.host.mourner import fork_mourner
from hotpair.panel.api import Panel
from hotpair.plant.plant import Plant
from hotpair.plant.site import Site
from hotpair.record.recorder import Recorder

RETRY_ADDRESS_S = 1.0


def run_side(config: Path, letter: str) -> int:
    site, side = Site(config), Side(letter)
    _check_letter(site, side)
    key, folder = site.key(), service.claim_folder(site.state_path(side))
    box = _start_companion(site, side, key, folder)
    logs = BackgroundLog.install(side)
    priority.withhold()
    with contextlib.redirect_stdout(LogStream()):
        plant = Plant(config)
        linux.run(lambda: _serve(plant, side, key, folder, box, logs))
    if any(
        not each.daemon for each in threading.enumerate() if each is not threading.main_thread()
    ):
        logging.shutdown()
        sys.stderr.flush()
        os._exit(0)  # Python would wait for the program's threads
    return 0


def _check_letter(site: Site, side: Side) -> None:
    """An address may be missing for now; but having the other side's instead is a mistake."""
    links = site.peer_links(side)
    if not any(is_local(here) for here, _ in links):
        for _, there in links:
            if not there.is_loopback and is_local(there):
                raise Refused(f"this PC has side {side.other}'s address {there}; is --side right?")


def _start_companion(site: Site, side: Side, key: bytes, folder: DiskFolder) -> BlackBox:
    box = shared_black_box()

    def after_death() -> None:
        if box.running:
            death = last_run.inquest(box, site.cycle_s, boot_time())
            with contextlib.suppress(Exception):  # then the arbiter's timeout applies
                linux.run(lambda: companion.hand_over(site, side, linux.LinuxHost(), key, box))
            last_run.record(ExistingFiles(folder.path), death)
            print(f"side {side} {death.cause}", file=sys.stderr, flush=True)

    fork_mourner(after_death)
    return box


async def _serve(
    plant: Plant, side: Side, key: bytes, folder: Folder, box: BlackBox, logs: BackgroundLog
) -> None:
    host, notifier = linux.LinuxHost(box), Notifier(plant.cycle_s)
    address = plant.http(side)
    listeners = await network.listen(address) if is_local(address) else None
    recorder = Recorder.for_side(plant, side)
    controller = Controller(plant, side, host, folder, key, box=box, recorder=recorder)
    panel = Panel(controller.window(), key, lambda: logs.dropped)

    def cycle_ended() -> None:
        summary = controller.narrator.summary
        notifier.progress(host.now(), summary, healthy=not controller.wants_restart)

    def stop() -> None:
        notifier.stopping()
        controller.stop()

    async def serve_panel() -> None:
        await panel.serve(listeners or await _listen_late(host, address, controller.notices))

    controller.on_cycle = cycle_ended
    service.settle_interpreter()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(service.on_termination, stop)
        nursery.start_soon(serve_panel)
        await controller.run()
        nursery.cancel_scope.cancel()
    controller.worker.finish(2.0)
    if recorder:
        recorder.close()


async def _listen_late(
    host: Host, address: Address, notices: dict[str, Problem]
) -> list[trio.SocketListener]:
    """Control must not wait for a network that is only there to watch it."""
    while True:
        try:
            if is_local(await host.resolve(address)):
                listeners = await network.listen(address)
                notices.pop("http", None)
                return listeners
            why = f"cannot listen on {address}: it is not on this PC"
        except OSError as error:
            why = f"cannot resolve {address}: {error.strerror}"
        except Refused as refusal:
            why = str(refusal)
        notices["http"] = Problem(Kind.ADDRESS, f"no page, API or metrics: {why}", str(address))
        await trio.sleep(RETRY_ADDRESS_S)
