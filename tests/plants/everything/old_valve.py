"""The driver that the manual of release 0.1.0 taught. It must keep working as it is."""

from hotpair.io import BadReply, DconDevice, Input, Output


class Valve(DconDevice):
    model = "VALVE"  # how its answer to $AAM begins
    longest_request = 6

    open = Output(False)
    flow = Input(int, "l/h")

    def poll(self):
        """On the master: one round of requests."""
        if (yield from self.ask("#0")) and self.image.published:
            yield from self.ask(f"#1{self.image.published['open']:d}")

    def decode(self, command, reply):
        """On both sides: check all of the reply, then use it."""
        if command == "#0" and len(reply) == 5 and reply[1:].isdigit():
            self.image.found({"open": reply[1] == "1"})
            self.image.update({"flow": int(reply[2:])})
        elif command == "#0" or reply != ">":
            raise BadReply(reply)

    def fall_back(self):
        self.open = False
