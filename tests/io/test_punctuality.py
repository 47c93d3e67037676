from hotpair.io.bus.punctuality import Punctuality

USUAL_S, REQUEST_S = 0.008, 0.004
ONE_EXCHANGE_LATE_S = 2 * USUAL_S + REQUEST_S


def wire_s(length):
    return length / 1000


def hears(*replies):
    listener = Punctuality(wire_s)
    for _ in range(5):
        listener.believes(b"read", b"usual", USUAL_S)
    return [listener.believes(b"read", *reply) for reply in replies]


def test_a_new_listener_believes_only_replies_as_prompt_as_an_earlier_one():
    listener = Punctuality(wire_s)
    heard = [(b"ask1", USUAL_S), (b"ask2", ONE_EXCHANGE_LATE_S), (b"ask3", USUAL_S)] * 2
    believed = [listener.believes(request, b"reply", delay_s) for request, delay_s in heard]
    assert believed == [False, False, True, True, True, True]


def test_a_reply_that_is_an_exchange_late_is_believed_only_if_it_changes_nothing():
    late = ONE_EXCHANGE_LATE_S
    assert hears((b"other", late), (b"new", USUAL_S), (b"new", late)) == [False, True, True]


def test_a_device_that_has_become_slow_is_soon_believed_again():
    assert hears(*[(bytes([n]), 0.1) for n in range(5)]) == [False] * 3 + [True] * 2
