"""The machine: clocks, timers, ports, sockets, disk and keys."""
