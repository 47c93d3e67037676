import asyncio
import functools
import inspect
import socket
import struct
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from hotpair.opcua.listener import MOST_CONNECTIONS
from hotpair.panel.access import operator_token, user_token

LEVEL = ua.ObjectIds.Server_ServiceLevel
Type = ua.VariantType


def on_asyncio(test):
    """An `anna` among its parameters is that operator's client, logged in."""

    async def run(**fixtures):
        if "anna" not in inspect.signature(test).parameters:
            await test(**fixtures)
            return
        async with await fixtures["bench"].client() as anna:
            await test(anna=anna, **fixtures)

    wrapper = functools.wraps(test)(lambda **fixtures: asyncio.run(run(**fixtures)))
    others = [p for p in inspect.signature(test).parameters.values() if p.name != "anna"]
    wrapper.__signature__ = inspect.Signature(others)
    del wrapper.__wrapped__
    return wrapper


def node(client, name):
    return client.get_node(name if isinstance(name, int) or "=" in name else f"ns=2;s={name}")


async def read(client, name):
    found = await node(client, name).read_data_value(raise_on_bad_status=False)
    return found.Value.Value, found.StatusCode.name


async def write(client, name, value, kind=None, **members):
    variant = ua.DataValue(ua.Variant(value, kind))
    item = ua.WriteValue(node(client, name).nodeid, ua.AttributeIds.Value, Value=variant, **members)
    return (await client.uaclient.write(ua.WriteParameters([item])))[0].name


async def call(client, owner, method, *arguments):
    ids = node(client, owner).nodeid, node(client, method).nodeid
    request = ua.CallMethodRequest(*ids, [*map(ua.Variant, arguments)])
    return (await client.uaclient.call([request]))[0].StatusCode.name


class Seen(list):
    def datachange_notification(self, node, value, data):
        self.append((value, data.monitored_item.Value.StatusCode.name))

    def status_change_notification(self, status):
        pass


async def watch(bench, client, name, deadband=None):
    subscription = await client.create_subscription(100, seen := Seen())
    if deadband:
        await subscription.deadband_monitor(node(client, name), deadband, queuesize=10)
    else:
        await subscription.subscribe_data_change(node(client, name), queuesize=10)
    await bench.until(lambda: seen)
    return seen


@on_asyncio
async def test_variables_have_types_units_and_source_times_and_serving_changes_nothing(bench, anna):
    soak = await anna.nodes.objects.get_child(["3:Plant", "2:left", "2:soak_c"])
    assert await soak.read_data_type_as_variant_type() is Type.Double
    unit = await (await soak.get_child("EngineeringUnits")).read_value()
    assert (unit.DisplayName.Text, unit.UnitId) == ("°C", 4408652)
    assert await (await soak.get_child("EURange")).read_value() == ua.Range(0.1, 900)
    water = await node(anna, "left.heater.water").read_data_value()
    assert water.SourceTimestamp == datetime(2023, 11, 14, 22, 13, 18, tzinfo=UTC)
    assert await read(anna, "left.recipe") == ('[{"celsius": 200.0}]', "Good")
    assert await read(anna, "left.trim") == ([], "Good")
    assert await read(anna, "left.dry.state") == ("normal", "Good")
    assert bench.orders == []


@on_asyncio
async def test_a_value_is_good_only_while_the_side_vouches_for_it(bench, anna):
    for quality, expected in {
        "forced": (True, "GoodLocalOverride"),
        "stale": (True, "UncertainNoCommunicationLastUsableValue"),
        "bad": (None, "BadDeviceFailure"),
        "good": (True, "Good"),
    }.items():
        bench.live["inputs"] = {"left.heater.water": [True, quality, 0.0]}
        await bench.shown()
        assert await read(anna, "left.heater.water") == expected
    bench.live["outputs"] = {"left.heater.on": [True, "bad", "failed", "no reply"]}
    bench.live |= {"failed_units": {"left": "it raised"}, "values": {"left.celsius": 21.5}}
    await bench.shown()
    assert await read(anna, "left.heater.on") == (None, "BadDeviceFailure")
    assert await read(anna, "left.heater.on.delivery") == ("failed: no reply", "Good")
    assert await read(anna, "left.celsius") == (21.5, "UncertainLastUsableValue")
    assert await read(anna, "left.lot") == (None, "BadNoData")


@on_asyncio
async def test_it_declares_hot_redundancy_and_a_standby_keeps_its_clients(bench, anna):
    here, there = bench.identity.endpoint, bench.other.endpoint
    redundancy = node(anna, ua.ObjectIds.Server_ServerRedundancy)
    members = {(await c.read_browse_name()).Name: c for c in await redundancy.get_children()}
    assert {name: await member.read_value() for name, member in members.items()} == {
        "RedundancySupport": ua.RedundancySupport.Hot,
        "ServerUriArray": [here.uri, there.uri],
    }
    found = {server.ApplicationUri: server.DiscoveryUrls for server in await anna.find_servers()}
    assert found == {here.uri: [here.url], there.uri: [there.url]}
    assert await read(anna, LEVEL) == (255, "Good")
    bench.live |= {"master": "B"}
    await bench.shown()
    assert (await read(anna, LEVEL))[0] == 230
    assert await read(anna, "ns=3;s=master") == (False, "Good")
    bench.live |= {"current": False}
    await bench.shown()
    assert (await read(anna, LEVEL))[0] == 100
    assert await read(anna, "left.soak_c") == (500, "UncertainLastUsableValue")


@pytest.mark.parametrize("fault", ["hangs", "restarts", "is the other side"])
@on_asyncio
async def test_a_side_that_cannot_serve_goes_bad_closes_and_comes_back(bench, fault):
    await (client := await bench.client()).connect()
    celsius, level = await watch(bench, client, "left.celsius"), await watch(bench, client, LEVEL)
    if fault == "hangs":
        bench.answering.clear()
    else:
        bench.live |= {"synchronized": False} if fault == "restarts" else {"side": "B"}
    await bench.until(lambda: not bench.listening())
    await bench.until(lambda: (celsius[-1], level[-1][0]) == ((None, "BadNoCommunication"), 1))
    await bench.until(
        lambda: client.uaclient.protocol is None or not client.uaclient.protocol.transport
    )
    bench.reset()
    await bench.until(bench.listening)
    async with await bench.client() as again:
        assert await read(again, "left.celsius") == (20, "Good")


@on_asyncio
async def test_subscriptions_outlive_a_change_of_program(bench, anna):
    seen, before = await watch(bench, anna, "left.celsius"), bench.description
    bench.description = before | {"layout": "2", "values": [], "commands": []}
    await bench.until(lambda: seen[-1] == (None, "BadNodeIdUnknown"))
    children = [child.nodeid.Identifier for child in await node(anna, "left").get_children()]
    assert "left.soak_c" in children
    assert "left.celsius" not in children
    assert await call(anna, "left", "left.start", "x") == "BadMethodInvalid"
    as_text = {"name": "left.celsius", "owner": "left", "type": "str"}
    bench.live["values"]["left.celsius"] = "warm"
    bench.description = before | {"layout": "3", "values": [as_text]}
    await bench.until(lambda: seen[-1] == ("warm", "Good"))
    assert await node(anna, "left.celsius").read_data_type_as_variant_type() is Type.String


@on_asyncio
async def test_a_deadband_hides_neither_a_slow_ramp_nor_a_fault(bench, anna):
    seen = await watch(bench, anna, "left.celsius", deadband=1.0)
    for celsius in (20.6, 21.2, 21.8, None):
        bench.live["values"]["left.celsius"] = celsius
        await bench.shown()
    await bench.until(lambda: len(seen) >= 3)
    assert seen == [(20, "Good"), (21.2, "Good"), (None, "BadNoData")]


@on_asyncio
async def test_a_write_is_good_only_once_done_and_reads_go_on_meanwhile(bench, anna):
    bench.deciding.clear()
    writing = asyncio.create_task(write(anna, "left.soak_c", 600.0))
    await bench.until(lambda: bench.orders)
    assert await read(anna, "left.soak_c") == (500, "Good")
    assert not writing.done()
    bench.deciding.set()
    assert await writing == "Good"
    assert await read(anna, "left.soak_c") == (600, "Good")
    body = {"name": "left.soak_c", "value": 600, "via": "OPC UA"}
    assert bench.orders == [("/api/set", "anna", body)]


@on_asyncio
async def test_refused_and_unconfirmed_differ_and_neither_is_shown_or_repeated(bench, anna):
    codes = {None: "BadTimeout", "unconfirmed": "BadTimeout", "refused": "BadRequestNotAllowed"}
    for bench.outcome, code in codes.items():
        assert await write(anna, "left.soak_c", 600.0) == code
        assert await call(anna, "left", "left.start", "x") == code
    assert len(bench.orders) == 6
    assert await read(anna, "left.soak_c") == (500, "Good")
    assert (await read(anna, "ns=3;s=last_answer"))[0] == "left.start by anna: refused: as scripted"


@on_asyncio
async def test_an_order_that_its_client_has_left_behind_is_not_begun(bench, anna):
    bench.deciding.clear()
    await (leaver := await bench.client()).connect()
    writes = [asyncio.create_task(write(leaver, "left.passes", n)) for n in (2, 3)]
    await bench.until(lambda: bench.orders)
    leaver.uaclient.disconnect_socket()
    await asyncio.gather(*writes, return_exceptions=True)
    await bench.shown()
    bench.deciding.set()
    assert await write(anna, "left.passes", 4) == "Good"
    assert [order["value"] for _, _, order in bench.orders] == [2, 4]


@on_asyncio
async def test_what_a_write_may_carry(bench, anna):
    for name, value, kind, sent in [
        ("left.soak_c", 0.1, Type.Float, 0.1),
        ("left.soak_c", 7, Type.Int16, 7.0),
        ("left.passes", 3.0, Type.Double, 3),
        ("left.gas", "O2", None, "O2"),
        ("left.trim", [1, 2], Type.Int32, [1.0, 2.0]),
        ("left.recipe", '[{"celsius": 5}]', None, [{"celsius": 5}]),
    ]:
        assert await write(anna, name, value, kind) == "Good"
        assert repr(bench.orders.pop()[2]["value"]) == repr(sent)
    for name, value, code in [
        ("left.soak_c", 901.0, "BadOutOfRange"),
        ("left.soak_c", float("nan"), "BadOutOfRange"),
        ("left.soak_c", True, "BadTypeMismatch"),
        ("left.soak_c", "5", "BadTypeMismatch"),
        ("left.soak_c", None, "BadTypeMismatch"),
        ("left.soak_c", [5.0], "BadTypeMismatch"),
        ("left.passes", 2.5, "BadTypeMismatch"),
        ("left.passes", float("inf"), "BadOutOfRange"),
        ("left.gas", "H2", "BadOutOfRange"),
        ("left.recipe", "[{", "BadSyntaxError"),
        ("left.recipe", "[NaN]", "BadSyntaxError"),
        ("left.gain", 2.0, "BadUserAccessDenied"),
        ("left.celsius", 1.0, "BadNotWritable"),
        ("left.heater.on", False, "BadNotWritable"),
        (LEVEL, 1, "BadNotWritable"),
        ("left.nothing", 1, "BadNodeIdUnknown"),
    ]:
        assert (name, value, await write(anna, name, value)) == (name, value, code)
    assert await write(anna, "left.trim", [9.0], IndexRange="1") == "BadWriteNotSupported"
    assert bench.orders == []


@on_asyncio
async def test_methods_become_orders(bench, anna):
    assert await call(anna, "left", "left.start") == "BadArgumentsMissing"
    assert await call(anna, "left", "left.start", "x", 1, 2) == "BadTooManyArguments"
    assert await call(anna, "left", "left.start", 5) == "BadInvalidArgument"
    assert await call(anna, "right", "left.start", "x") == "BadMethodInvalid"
    for arguments in [
        ("left", "left.start", "x"),
        ("left", "left.start", "x", 25),
        ("left.dry", "left.dry.acknowledge"),
        ("left.dry", "left.dry.shelve", 60),
        ("ns=3;s=pair", "ns=3;s=acknowledge_all"),
        ("ns=3;s=pair", "ns=3;s=command_once", "job-7", "left.start", '{"lot": "y"}'),
    ]:
        assert await call(anna, *arguments) == "Good"
    assert [(path, o["name"], o["value"], o.get("id")) for path, _, o in bench.orders] == [
        ("/api/command", "left.start", {"lot": "x"}, None),
        ("/api/command", "left.start", {"lot": "x", "wafers": 25}, None),
        ("/api/acknowledge", "left.dry", None, None),
        ("/api/shelve", "left.dry", 60, None),
        ("/api/acknowledge", "", None, None),
        ("/api/command", "left.start", {"lot": "y"}, "job-7"),
    ]


@on_asyncio
async def test_a_viewer_only_reads_and_is_told_so(bench, anna):
    async with await bench.client("vera") as vera:
        assert await read(vera, "left.soak_c") == (500, "Good")
        assert await write(vera, "left.soak_c", 600.0) == "BadUserAccessDenied"
        assert await call(vera, "left.dry", "left.dry.acknowledge") == "BadUserAccessDenied"
        rights = [await node(c, "left.soak_c").get_user_access_level() for c in (vera, anna)]
        assert [ua.AccessLevel.CurrentWrite in each for each in rights] == [False, True]
        annas = await anna.create_subscription(100, Seen())
        params = ua.DeleteMonitoredItemsParameters(annas.subscription_id, [112])
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            await vera.uaclient.delete_monitored_items(params)
    with pytest.raises(uaerrors.BadUserAccessDenied):
        await node(anna, "left").add_variable(2, "more", 1)
    assert bench.orders == []


@on_asyncio
async def test_only_a_named_users_own_token_logs_in(bench):
    async def refused(name, password):
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await (await bench.client(name, password)).connect()

    key = bench.site.key()
    passwords = "wrong", "пароль\r\n", user_token(key, "vera"), operator_token(key)
    await asyncio.gather(refused("admin", "admin"), *(refused("anna", p) for p in passwords))
    with pytest.raises(uaerrors.BadIdentityTokenRejected):
        await (await bench.client(None)).connect()


@on_asyncio
async def test_a_plain_connection_serves_discovery_and_no_session(bench):
    client = await bench.client(encrypted=False)
    offered = await client.connect_and_get_server_endpoints()
    assert {each.SecurityMode for each in offered} == {ua.MessageSecurityMode.SignAndEncrypt}
    await client.connect_sessionless()
    with pytest.raises(uaerrors.BadSecurityModeInsufficient):
        await client.create_session()
    await client.disconnect_sessionless()


@on_asyncio
async def test_the_config_can_allow_plain_connections_and_anonymous_reading(open_bench):
    async with await open_bench.client(None, encrypted=False) as nobody:
        assert await read(nobody, "left.soak_c") == (500, "Good")
        assert await write(nobody, "left.soak_c", 600.0) == "BadUserAccessDenied"
    async with await open_bench.client(encrypted=False) as anna:
        assert await write(anna, "left.soak_c", 600.0) == "Good"


@on_asyncio
async def test_revoking_a_token_ends_that_users_session_alone(bench, anna):
    await (vera := await bench.client("vera")).connect()
    del bench.users[user_token(bench.site.key(), "vera")]

    async def read_on():
        for _ in range(200):
            await read(vera, "left.lot")
            await bench.shown()

    with pytest.raises(uaerrors.BadSessionNotActivated):
        await read_on()
    assert await read(anna, "left.lot") == ("", "Good")


@on_asyncio
async def test_idle_connections_and_an_endless_message_lock_nobody_out(bench, anna):
    address = bench.identity.endpoint.address
    idlers = [socket.create_connection(address, 60) for _ in range(MOST_CONNECTIONS + 5)]
    idlers[-1].sendall(b"HELF" + struct.pack("<I", 2**31) + bytes(66_000))
    assert idlers[-1].recv(1) == b""
    async with await bench.client("vera") as vera:
        assert await read(vera, "left.lot") == await read(anna, "left.lot") == ("", "Good")
    for idler in idlers:
        idler.close()


@on_asyncio
async def test_a_client_takes_its_session_and_subscriptions_to_a_new_connection(bench):
    client = await bench.client(auto_reconnect=True)
    async with client:
        seen = await watch(bench, client, "left.celsius")
        token = client.uaclient.protocol.authentication_token
        client.uaclient.protocol.transport.abort()
        bench.live["values"]["left.celsius"] = 30
        await bench.until(lambda: seen[-1] == (30, "Good"))
        assert client.uaclient.protocol.authentication_token == token
        assert await write(client, "left.passes", 2) == "Good"
