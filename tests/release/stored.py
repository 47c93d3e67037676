"""Stops a batch half way, and looks at what a restart makes of the files."""

import msgspec

from hotpair.sim import simulate

# The phase in which the power fails, a setting, and a force.
BATCHES = {
    "furnace": ("ramp", ("soak_c", 190.0), "heater.sound"),
    "coater": ("regenerate", ("coat_s", 4.0), "vacuum.compressed_air"),
}


def interrupt_a_batch(config):
    """The time of the power cut, and every disk. Side B is master, in manual mode."""
    phase, setting, force = BATCHES[config.parent.name]

    async def scenario(plant):
        await plant.set(*setting)
        await plant.order("force", force, True)
        await plant.command("start_batch")
        await plant.fail_over()
        await plant.until(lambda: plant.program.phase.step == phase, 200)
        plant.arbiter.election.set_manual(True, plant.hosts["arbiter"].now())
        await plant.sleep(4)
        return plant.now, {str(name): dict(disk.files) for name, disk in plant.disks.items()}

    return simulate(config, scenario)


async def restore(plant, folder, cut_at):
    for path in folder.glob("*/*"):
        plant.disks[path.parent.name].files[path.name] = path.read_bytes()
    await plant.sleep(cut_at + 5)


async def opened(plant, side):
    """What `side` holds when it has read its disk. With no arbiter, it runs no step."""
    plant.start(side)
    await plant.sleep(0.5)
    program, state = plant.program, {}
    for name in type(program).__annotations__:
        value = getattr(program, name)
        state[name] = getattr(value, "memory", None) if name in plant.devices else value
    plant.kill(side)
    return msgspec.json.decode(msgspec.json.encode(state))
