"""Opens the kind of wire that a port's name calls for."""

import trio

from hotpair.host.address import Line, network_address
from hotpair.host.keyed_wire import KeyedWire
from hotpair.host.machine import Wire
from hotpair.host.names import addresses_of
from hotpair.host.network import TcpWire
from hotpair.host.serial_wire import SerialWire

CONNECT_S = 0.5


async def open_wire(line: Line) -> Wire:
    address = network_address(line.port)
    if address is None:  # opening a USB adapter can block for longer than a cycle
        return await trio.to_thread.run_sync(SerialWire, line)
    failure: OSError = TimeoutError(f"no answer within {CONNECT_S} s")
    for host in await addresses_of(address.host):
        try:
            with trio.move_on_after(CONNECT_S):
                wire = await TcpWire.connect(address._replace(host=host))
                return await KeyedWire.call(wire, line.key) if line.keyed else wire
        except OSError as error:
            failure = error
    raise failure
