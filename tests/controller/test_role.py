import pytest

from hotpair.controller.role import Duty, Role, Stage


def cycle(role, now, writer=False, named=False, can_step=True):
    role.begin_cycle(now, writer=writer, named=named or writer, can_step=can_step)
    return role.stage


def test_a_copy_from_disk_leads_only_once_it_can_step():
    role = Role(0.2, has_peer=True, now=0)
    assert cycle(role, 0, writer=True, can_step=False) is Stage.STARTING
    assert cycle(role, 0.1, writer=True) is Stage.MASTER
    assert cycle(role, 0.2, writer=True, can_step=False) is Stage.MASTER
    assert role.steps


def test_a_master_rides_out_a_short_lapse_but_not_a_long_one_or_the_other_being_named():
    role = Role(0.2, has_peer=True, now=0)
    cycle(role, 0, writer=True)
    assert [cycle(role, now, named=True) for now in (1, 2)] == [Stage.MASTER, Stage.STANDBY]
    cycle(role, 3, writer=True)
    assert cycle(role, 3.1) is Stage.STANDBY


@pytest.mark.parametrize(("has_peer", "stage"), [(True, Stage.STARTING), (False, Stage.STANDBY)])
def test_following_the_bus_makes_a_standby_only_with_no_peer_link(has_peer, stage):
    role = Role(0.2, has_peer, now=0)
    assert [cycle(role, now) for now in (1, 2)] == [Stage.STARTING, stage]


@pytest.mark.parametrize(("named", "duty"), [(True, Duty.HANDING_OVER), (False, Duty.LEAVING)])
def test_a_stop_is_never_undone_and_never_lifts_a_bar(named, duty):
    role = Role(0.2, has_peer=False, now=0)
    role.stop(named)
    role.checked_port(may_be_a_twin=False)
    assert (role.duty, role.may_be_named) == (duty, True)
    role.checked_port(may_be_a_twin=True)
    assert (role.stopping, role.may_be_named) == (True, False)
