"""What `hotpair status` makes of two sides that do not agree."""

from hotpair.cli.status import describe, merged

LOSS = "side B: ramp is not a field here"


def view(side, master, obstacles=(), **more):
    own = {"role": "master" if side == master else "standby", "holding": False}
    own |= {"collisions": 0, "program": "p", "problems": {}}
    status = {"plant": "oven", "side": side, "master": master, "arbiter": None, "forces": {}}
    status |= {"sides": {"A": None, "B": None, side: own}}
    return status | {"failover_ready": not obstacles, "failover_obstacles": [*obstacles], **more}


def text(*views):
    return "\n".join(describe(merged(list(views))))


def test_either_side_can_say_not_ready():
    views = view("A", "A"), view("B", "A", ["side B: the program has failed"])
    assert not merged(views)["failover_ready"]
    assert text(*views).endswith("WOULD FAIL\n  - side B: the program has failed")


def test_no_master_is_never_ready():
    for views in ([view("A", None)], [view("A", "B"), view("B", "A")]):
        assert "NO MASTER" in text(*views)
        assert "would succeed" not in text(*views)


def test_two_masters_are_not_ready():
    assert "both sides said" in text(view("A", "A"), view("B", "B"))


def test_losing_fields_is_told_from_failing():
    losing = view("A", "A", [LOSS], failover_losses=[LOSS])
    assert text(losing).endswith(f"would work, but WOULD LOSE these fields\n  - {LOSS}")
    assert "WOULD FAIL" in text(losing, view("B", "A", ["the arbiter is in manual mode"]))


def test_what_cannot_be_known_is_said():
    said = text(view("A", "A", failover_unknowns=["whether side B can send"]))
    assert said.endswith("would succeed, as far as can be known\n  ? whether side B can send")


def test_sides_with_different_users_are_named():
    a, b = (view(s, "A", access={"users": s, "problem": ""}) for s in "AB")
    assert "different users" in text(a, b)
    assert "different users" not in text(a, b | {"access": a["access"]})
