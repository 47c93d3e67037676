from hotpair.io.bus.punctuality import Punctuality

USUAL_S, REQUEST_S = 0.008, 0.004
ONE_EXCHANGE_LATE_S = 2 * USUAL_S + REQUEST_S


def hears(*replies):
    listener = Punctuality()
    for _ in range(5):
        assert listener.believes(b"read", b"usual", USUAL_S, REQUEST_S)
    return [listener.believes(b"read", *reply, REQUEST_S) for reply in replies]


def test_a_reply_that_is_an_exchange_late_is_believed_only_if_it_changes_nothing():
    late = ONE_EXCHANGE_LATE_S
    assert hears((b"other", late), (b"new", USUAL_S), (b"new", late)) == [False, True, True]


def test_a_device_that_has_become_slow_is_soon_believed_again():
    assert hears(*[(bytes([n]), 0.1) for n in range(5)]) == [False] * 3 + [True] * 2
