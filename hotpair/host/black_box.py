"""What a controller was doing, in memory that its companion can still read once it is dead."""

import ctypes
import mmap


class BlackBox(ctypes.Structure):
    """Times are on the boot clock, and 0 where there is none."""

    running: bool  # between the first cycle and an orderly end
    fuse_at: float  # while a write is under way
    in_program_since: float
    lease_ends_at: float
    longest_wire_s: float  # of any request
    strikes: int  # deaths inside the program that came before this run, in a row
    program: bytes  # its fingerprint

    _fields_ = (
        ("running", ctypes.c_bool),
        ("fuse_at", ctypes.c_double),
        ("in_program_since", ctypes.c_double),
        ("lease_ends_at", ctypes.c_double),
        ("longest_wire_s", ctypes.c_double),
        ("strikes", ctypes.c_int),
        ("program", ctypes.c_char * 32),
    )


def shared_black_box() -> BlackBox:
    """One that a forked process shares."""
    return BlackBox.from_buffer(mmap.mmap(-1, ctypes.sizeof(BlackBox)))
