"""`hotpair run`: one side of a pair."""

import argparse
from pathlib import Path

from hotpair.cli.arguments import Commands, add_side


def register(commands: Commands) -> None:
    parser = commands.add_parser("run", help="run one side of a pair")
    parser.add_argument("config", type=Path, help="the plant.toml")
    add_side(parser, "which side this PC is", required=True)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    import trio

    from hotpair.arbiter.frames import Side
    from hotpair.cli import service
    from hotpair.controller.controller import Controller
    from hotpair.health.logs import BackgroundLog
    from hotpair.health.systemd import Notifier
    from hotpair.host import linux, network
    from hotpair.panel.api import Panel
    from hotpair.plant.plant import Plant

    plant, side = Plant(args.config), Side(args.side)
    key, folder = plant.key(), service.claim_folder(plant.state_path(side))
    logs, notifier = BackgroundLog.install(side), Notifier(plant.cycle_s)

    async def serve() -> None:
        listeners = await network.listen(plant.http(side))
        controller = Controller(plant, side, linux.LinuxHost(), folder, key)
        panel = Panel(controller.window(), key, lambda: logs.dropped)

        def cycle_ended() -> None:
            healthy = not controller.runner.hung  # only a restart mends that: let the watchdog bite
            notifier.progress(controller.host.now(), controller.narrator.summary, healthy=healthy)

        def stop() -> None:
            notifier.stopping()
            controller.stop()

        controller.on_cycle = cycle_ended
        service.settle_interpreter()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(service.on_termination, stop)
            nursery.start_soon(panel.serve, listeners)
            await controller.run()
            nursery.cancel_scope.cancel()
        controller.worker.finish(2.0)

    linux.run(serve)
    return 0
