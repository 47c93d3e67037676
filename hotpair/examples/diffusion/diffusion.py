"""A diffusion furnace: four tubes that run their own recipes."""

from tube import Phase, Tube

from hotpair import Cycle, Program, Refused, command, shown


class Diffusion(Program):
    tube_1: Tube
    tube_2: Tube
    tube_3: Tube
    tube_4: Tube

    busy_tubes: int = shown(0, help="Tubes with a batch in progress")

    @property
    def tubes(self) -> tuple[Tube, ...]:
        return self.tube_1, self.tube_2, self.tube_3, self.tube_4

    @command
    def start_all(self) -> None:
        """Start every tube's recipe, or none if one tube cannot start."""
        for number, tube in enumerate(self.tubes, 1):
            if obstacle := tube.obstacle():
                raise Refused(f"tube {number}: {obstacle}")
        for tube in self.tubes:
            tube.start()

    @command
    def abort_all(self) -> None:
        """Switch every heater off, and purge every tube."""
        for tube in self.tubes:
            tube.abort()

    def step(self, cycle: Cycle) -> None:
        self.busy_tubes = sum(tube.phase.step is not Phase.IDLE for tube in self.tubes)
