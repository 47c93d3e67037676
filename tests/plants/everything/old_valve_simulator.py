from old_valve import Valve

from hotpair.sim import DconSimulator


class ValveSimulator(DconSimulator, driver=Valve):
    identity = "VALVE_1"
    open, flow = False, 0.0

    def advance(self, dt_s):
        self.flow += (120 * self.open - self.flow) * dt_s

    def execute(self, command):
        if command == "#0":
            return f">{self.open:d}{self.flow:03.0f}"
        self.open = command == "#11"
        return ">"

    def outputs(self):
        return {"open": self.open}
