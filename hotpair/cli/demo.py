"""`hotpair demo`: a real pair on simulated devices loses its master."""

import argparse

from hotpair.cli.arguments import Commands, plant_or_example, seconds


def register(commands: Commands) -> None:
    parser = commands.add_parser("demo", help="run a pair on simulated devices, and fail it over")
    parser.add_argument(
        "plant", nargs="?", default="furnace", help="furnace, coater, diffusion or a plant.toml"
    )
    parser.add_argument("--seconds", type=seconds, help="how long to run; by default until Ctrl-C")
    parser.add_argument("--no-kill", action="store_true", help="leave the master alone")
    parser.set_defaults(run=_demo)


def _demo(args: argparse.Namespace) -> int:
    from hotpair.drill.demo.story import Demo
    from hotpair.host import linux
    from hotpair.plant.plant import Plant

    demo = Demo(Plant(plant_or_example(args.plant)), args.seconds, kills=not args.no_kill)
    return 0 if linux.run(demo.run) else 1
