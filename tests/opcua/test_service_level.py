import msgspec

from hotpair.opcua.documents import Live
from hotpair.opcua.service_level import Fitness

STANDBY = {"layout": "", "time": 0, "side": "B", "master": "A", "heartbeat": 1}
STANDBY |= {"failover_ready": True, "synchronized": True, "current": True}


def live(**changes):
    return msgspec.convert(STANDBY | changes, Live)


def levels(*looks):
    fitness = Fitness(cycle_s=0.1)
    for now, answer in looks:
        fitness.answered(answer, now) if answer else fitness.missed("no answer", now)
        yield fitness.level


def test_a_standby_serves_through_a_failover():
    looks = (0, live()), (1, live(current=False, master=None)), (2, live(master="B"))
    assert [*levels(*looks)] == [230, 100, 255]


def test_a_standby_that_stays_out_of_date_stops_serving():
    old = live(current=False)
    assert [*levels((0, old), (1, live()), (4.9, old), (5.1, old))] == [1, 230, 100, 1]


def test_one_lost_answer_is_borne_and_two_are_not():
    looks = enumerate([live(), None, live(), None, None, live()])
    assert [*levels(*looks)] == [230, 100, 230, 100, 1, 230]


def test_values_are_not_kept_up_by_a_program_that_has_failed_or_stands_still():
    fitness, stepping = Fitness(cycle_s=0.1), []
    for now, changes in (0, {}), (5, {}), (6, {"heartbeat": 2}), (7, {"fallback": True}):
        fitness.answered(live(**changes), now)
        stepping.append(fitness.stepping)
    assert stepping == [True, False, True, False]
