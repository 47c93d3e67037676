"""For fault schedules: six heater units that answer slowly, on one line at 9600 baud."""

from hotpair import Cycle, Program
from hotpair.io import Bun

REPLY_S = 0.09


class Crowded(Program):
    heater_1: Bun
    heater_2: Bun
    heater_3: Bun
    heater_4: Bun
    heater_5: Bun
    heater_6: Bun

    def step(self, cycle: Cycle) -> None:
        for number in range(1, 7):
            heater = getattr(self, f"heater_{number}")
            heater.power = (10.0 * number + int(cycle.time_s / 4) % 5, 5.0, 0.0)
            heater.contactor = heater.water.get(False)


def dawdle(simulators, dt_s):
    for simulator in simulators.values():
        simulator.reply_delay_s = REPLY_S
