"""A serial device. pyserial opens and configures it; bytes go straight to the kernel."""

import contextlib
import errno
import fcntl
import logging
import os
import termios
from collections.abc import Iterator
from pathlib import Path

import serial
import serial.rs485
import trio

from hotpair.host.address import Line

log = logging.getLogger(__name__)

USB_SERIAL = Path("/sys/bus/usb-serial/devices")
_PARITY = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class PortBusy(OSError):
    """Another process has the port."""


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (termios.error, ValueError) as error:  # neither is an OSError
        raise OSError(errno.EIO, str(error.args[-1])) from error


class SerialWire:
    def __init__(self, line: Line) -> None:
        device = Path(os.path.realpath(line.port))
        is_pty = device.parent == Path("/dev/pts")
        parity = serial.PARITY_NONE if is_pty else _PARITY[line.parity]  # a pty refuses parity
        try:
            with _as_os_error():
                self._serial = serial.Serial(
                    line.port, line.baud, parity=parity, stopbits=line.stop_bits, exclusive=True
                )
        except OSError as error:
            if error.errno in (errno.EWOULDBLOCK, errno.EBUSY):
                raise PortBusy(errno.EBUSY, "another process has it open") from error
            if error.errno in (errno.ENOENT, errno.EACCES):
                raise OSError(error.errno, os.strerror(error.errno)) from error
            raise
        self.source = self._serial
        self._fd = self._serial.fileno()
        try:
            with _as_os_error():
                self._configure(line, is_pty)
        except OSError:
            self._serial.close()
            raise
        lower_latency(device.name)

    def _configure(self, line: Line, is_pty: bool) -> None:
        if line.rs485:
            self._serial.rs485_mode = serial.rs485.RS485Settings()
        attributes = termios.tcgetattr(self._fd)
        attributes[6][termios.VMIN] = 1  # with 0, an idle port reads like an unplugged one
        if line.parity != "none":  # or a byte with a parity error would be passed on as good
            attributes[0] |= termios.INPCK | termios.IGNPAR
        termios.tcsetattr(self._fd, termios.TCSANOW, attributes)
        # On a pty the flag outlives a killed process, and locks out any restart but root's.
        if not is_pty or os.geteuid() == 0:
            fcntl.ioctl(self._fd, termios.TIOCEXCL)

    def read(self) -> bytes:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError(errno.ENODEV, "the adapter is gone")
        return data

    def write(self, data: bytes, within_s: float | None = None) -> int:
        try:
            return os.write(self._fd, data)
        except BlockingIOError:
            return 0

    def discard(self) -> None:
        with _as_os_error():
            termios.tcflush(self._fd, termios.TCOFLUSH)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.discard()  # or close would wait for stalled output
            fcntl.ioctl(self._fd, termios.TIOCNXCL)
        trio.lowlevel.notify_closing(self._fd)
        with contextlib.suppress(OSError):
            self._serial.close()


def lower_latency(device: str) -> None:
    """FTDI adapters hold received bytes for 16 ms unless told otherwise."""
    setting = USB_SERIAL / device / "latency_timer"
    try:
        latency_ms = int(setting.read_text())
    except (OSError, ValueError):
        return
    try:
        if latency_ms > 1:
            setting.write_text("1")
    except OSError as error:
        log.warning(
            "%s holds input for %d ms and that cannot be lowered (%s); write 1 to %s",
            *(device, latency_ms, error.strerror, setting),
        )
