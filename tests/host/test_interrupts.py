import time

import pytest

from hotpair.host.linux import LinuxHost
from hotpair.host.machine import Overdue


def swallows():
    while True:
        try:  # noqa: SIM105
            time.sleep(10)
        except BaseException:
            pass


def swallows_twice():
    while True:
        try:  # noqa: SIM105
            swallows()
        except BaseException:
            pass


def keeps_the_errors():
    errors = []
    while True:
        try:
            sum(range(1000))
        except BaseException as error:
            errors.append(error)


def swallows_and_returns():
    try:
        time.sleep(60)
    except BaseException:
        return


@pytest.mark.parametrize("hang", [swallows, swallows_twice, keeps_the_errors, swallows_and_returns])
def test_no_python_code_outlasts_its_limit(hang):
    host = LinuxHost()
    with pytest.raises(Overdue), host.time_limit(0.05):
        hang()
    with host.time_limit(60):
        time.sleep(0.05)  # and nothing is left that would strike later


def test_a_long_block_is_interrupted_for_calls_and_then_no_more():
    host, calls = LinuxHost(), []
    with host.meanwhile(0.01, lambda: calls.append(1)), host.time_limit(60):
        while len(calls) < 3:
            time.sleep(0.02)
    count = len(calls)
    time.sleep(0.05)
    assert len(calls) == count
