"""The peer links on bad paths, and what the pair says of itself meanwhile."""

import pytest
from virtual_time import journal, on_counter, problems, turns

from hotpair.errors import Refused
from hotpair.sim import spend

LARGE = """    big: list[float] = [n**0.5 for n in range(42_000)]
    marks:"""
CHURN = """        self.big[self.count % 100 :: 100] = [self.count / n for n in range(1, 421)]
        if self.hold:"""


def large_state(counter):
    counter.edit("counter.py", "    marks:", LARGE)
    counter.edit("counter.py", "        if self.hold:", CHURN)


def two_links(counter):
    for port in "12":
        address = f'"127.0.0.1:{port}"'
        counter.edit("plant.toml", address, f'[{address}, "127.0.0.2:{port}"]')


def lag(plant):
    return plant.controllers["A"].replica.revision - plant.controllers["B"].replica.revision


def drop(plant, unwanted):
    send = plant.wiring.send
    plant.wiring.send = lambda wire, data: unwanted(wire, data) or send(wire, data)


@on_counter(started=False, prepare=large_state)
async def test_a_full_state_stays_current_with_losses_and_no_fragments(plant):
    for wire in ("A>B", "B>A"):
        plant.wiring.wire(wire).loss = 0.05
    drop(plant, lambda wire, data: len(data) > 1232)
    await plant.start_all()
    for _ in range(50):
        await plant.sleep(0.1)
        assert lag(plant) <= 3


@on_counter(prepare=large_state)
async def test_a_link_that_carries_messages_but_no_state_is_not_called_ready(plant):
    drop(plant, lambda wire, data: wire == "A>B" and len(data) > 900)
    await plant.sleep(0.8)
    for _ in range(100):
        await plant.sleep(0.013)
        for side in "AB":
            status = plant.status(side)
            assert status["peer_link"]
            assert "behind" in status["failover_obstacles"][0]
    with pytest.raises(Refused, match="did not confirm"):
        await plant.set("level", 1)


@on_counter(prepare=lambda c: c.edit("counter.py", "    marks:", '    note: str = ""\n    marks:'))
async def test_long_problems_do_not_make_a_long_datagram(plant):
    drop(plant, lambda wire, data: len(data) > 1232)
    standby = plant.controllers["B"]
    standby.narrator.review = lambda standing: None
    standby.narrator.headlines = {f"device:{n}": str(3**n * 7**400) for n in range(16)}
    await plant.sleep(0.5)
    assert plant.status("A")["sides"]["B"]["problems"] == standby.narrator.headlines


@pytest.mark.parametrize(("lost", "address"), [("", "127.0.0.1"), (".2", "127.0.0.2")])
@on_counter(prepare=two_links)
async def test_losing_one_of_two_links_is_named_and_costs_nothing(plant, lost, address):
    plant.kill("arbiter")  # so that the master writes on grants alone
    await plant.sleep(1)
    opened_at = plant.controllers["A"].gate.opens_at
    plant.wiring.cut(f"A>B{lost}", f"B>A{lost}")
    await plant.sleep(2)
    await plant.order("set", "level", 3, at="B")
    assert (plant.controllers["A"].gate.opens_at, lag(plant)) == (opened_at, 0)
    plant.start("arbiter")
    await plant.until(lambda: plant.redundant, 10)
    assert f"peer_link:{address}:1" in problems(plant, "A")
    assert [link["up"] for link in plant.status()["peer_links"]] == [bool(lost), not lost]
    plant.wiring.mend()
    await plant.until(lambda: not problems(plant, "A"), 2)
    assert plant.controllers["A"].links.peer.rejected["stale"] <= 2


@on_counter
async def test_no_status_says_ready_without_a_master(plant):
    plant.kill("A")
    for _ in range(100):
        await plant.sleep(0.005)
        status = plant.status("B")
        assert status["master"] or not status["failover_ready"]


@on_counter
async def test_what_only_a_failover_can_show_is_said(plant):
    (unknown,) = plant.status()["failover_unknowns"]
    assert "whether side B can send on bus field" in unknown


@on_counter
async def test_the_journal_blames_a_count_only_where_the_count_made_the_switch(plant):
    plant.controllers["A"].fitness.overruns.collisions = lambda now: 1
    await plant.sleep(1)
    plant.hosts["A"].freeze()
    await plant.sleep(0.5)
    plant.hosts["A"].thaw()
    await plant.sleep(1)
    assert "standby: the arbiter lost this side" in journal(plant, "A")
    assert "master: the arbiter lost side A" in journal(plant, "B")
    plant.controllers["B"].fitness.overruns.collisions = lambda now: 40
    await plant.until(lambda: plant.master == "A", 30)
    await plant.sleep(1)
    assert "master: the master counted 40 collisions" in journal(plant, "A")


@on_counter
async def test_a_master_that_falls_silent_on_purpose_is_not_called_lost(plant):
    await plant.set("hold", True)
    plant.stop("A")
    await plant.sleep(1)
    assert "master: side A gave way: it is stopping" in journal(plant, "B")


@pytest.mark.parametrize("at", ["A", "B"])
@on_counter
async def test_a_command_of_several_cycles_runs_once_and_keeps_its_master(plant, at):
    program, runs = type(plant.program), []
    mark = program.mark
    program.mark = lambda self: (runs.append(1), spend(0.75), mark(self))
    await plant.order("command", "mark", at=at)
    await plant.sleep(2)
    assert (len(runs), plant.program.marks, turns(plant)) == (1, 1, "A")


@on_counter(started=False, prepare=lambda c: c.edit("plant.toml", "100", "100\npeer_wait_s = 8"))
async def test_a_master_that_waits_instead_of_stepping_says_so(plant):
    plant.start("arbiter"), plant.start("A")
    await plant.sleep(6)
    assert "does not run the program yet" in problems(plant, "A")["idle"]
    await plant.sleep(3)
    assert "idle" not in problems(plant, "A")
