"""Whose token is whose, as `plant.toml` is edited under a running side."""

import hmac

import pytest

from hotpair.errors import Refused
from hotpair.panel.access import User, operator_token, reader_token, user_token
from hotpair.panel.roster import Roster
from hotpair.plant.site import Site

USERS = '[user.anna]\nrole = "operator"\n[user.boris]\nrole = "engineer"\n'
KEY = bytes(range(32))
ANNA, BORIS = user_token(KEY, "anna"), user_token(KEY, "boris")


class Running:
    def __init__(self, project, tables):
        self.config, self.plain, self.notes = project.config, project.config.read_text(), []
        self.write(tables)
        self.roster = Roster(Site(self.config), KEY, self.notes.append)

    def write(self, tables):
        self.config.write_text(self.plain + tables)

    async def edit(self, tables):
        self.write(tables)
        await self.roster.look()
        await self.roster.look()

    def who(self, token):
        return self.roster.access.identify(token)


def test_tokens_stay_what_people_were_given():
    assert hmac.digest(KEY, b"user token 1 anna", "sha256").hex()[:32] == ANNA
    assert hmac.digest(KEY, b"operator token", "sha256").hex()[:32] == operator_token(KEY)


async def test_one_token_is_revoked_and_the_others_stay(counter):
    side = Running(counter, USERS)
    assert side.who(ANNA) == User("anna", "operator")
    await side.edit(USERS.replace('"operator"', '"operator"\nserial = 2'))
    assert side.who(ANNA) is None
    assert side.who(user_token(KEY, "anna", 2)) == User("anna", "operator")
    assert side.who(BORIS) == User("boris", "engineer")
    assert side.who(operator_token(KEY)) == User("", "engineer")
    assert side.notes == ["users changed in plant.toml: anna has a new token"]


async def test_the_shared_token_and_open_reading_can_be_turned_off(counter):
    side = Running(counter, USERS)
    await side.edit(USERS + '[access]\nshared_token = false\nread = "token"\n')
    assert side.who(operator_token(KEY)) is None
    assert not side.roster.access.open_to_read
    assert side.who(reader_token(KEY)) == User("", "viewer")


async def test_a_half_saved_file_opens_nothing(counter):
    whole = USERS + "[access]\nshared_token = false\n"
    side = Running(counter, whole)
    await side.edit(whole)
    side.write(USERS)
    await side.roster.look()
    assert side.who(operator_token(KEY)) is None
    await side.edit(whole)
    assert side.notes == []


async def test_a_broken_or_missing_file_changes_nothing_and_is_named(counter):
    side = Running(counter, USERS)
    await side.edit('[user.anna]\nrole = "boss"\n')
    assert "user.anna.role" in side.roster.problem
    side.config.unlink()
    await side.roster.look()
    await side.roster.look()
    assert "cannot read it" in side.roster.problem
    assert side.who(BORIS)
    await side.edit('[user.anna]\nrole = "viewer"\n')
    assert (side.roster.problem, side.who(BORIS), side.who(ANNA).role) == ("", None, "viewer")


def test_a_user_needs_a_role(counter):
    with pytest.raises(Refused, match=r"user\.anna\.role: this key is missing"):
        Running(counter, "[user.anna]\n")
