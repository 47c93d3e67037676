"""Sets the library up: security, limits, and the standard nodes of a redundant server."""

from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import ServerDesc
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from hotpair.opcua.certificate import Endpoint, Identity
from hotpair.opcua.listener import MOST_CONNECTIONS
from hotpair.opcua.model import NAMESPACES
from hotpair.opcua.nodes import property_item, standard
from hotpair.opcua.sessions import MOST_CHANGES, Library

PRODUCT_URI = "urn:hotpair"
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


async def start_library(library: Library, identity: Identity, pair: list[Endpoint]) -> list[Any]:
    """It does not listen yet. Returns the security policies for whoever will."""
    server, here, rules = Server(library), identity.endpoint, library.services.rules
    _limit(library)
    await server.init()
    server.name, server.product_uri = here.name, PRODUCT_URI
    server.application_type = ua.ApplicationType.Server
    server.set_endpoint(here.url)
    await server.set_application_uri(here.uri)
    about = PRODUCT_URI, "hotpair", "hotpair", version("hotpair"), "0", datetime.now(UTC)
    await server.set_build_info(*about)
    for namespace in NAMESPACES:
        await server.register_namespace(namespace)
    for limit in (
        ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
        ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerMethodCall,
    ):
        await server.get_node(limit).write_value(MOST_CHANGES, ua.VariantType.UInt32)

    library.certificate, library.private_key = identity.certificate, identity.key
    plain = [ua.SecurityPolicyType.NoSecurity] if rules.allow_unencrypted else []
    server.set_security_policy(_ENCRYPTED + plain)
    anonymous: list[type] = [ua.AnonymousIdentityToken] if rules.allow_anonymous else []
    server.set_identity_tokens([ua.UserNameIdentityToken, *anonymous])
    await server._setup_server_nodes()
    await library.start()
    await _declare_redundancy(server, here, pair)
    return server._policies


def _limit(library: Library) -> None:
    library.allow_remote_admin = False
    library.user_manager = None  # a Channel asks the side instead
    library.max_connections = 2 * MOST_CONNECTIONS  # those being dropped still count
    library.max_pending_activation_seconds = 0  # the listener sees to that
    library.max_session_timeout_ms = 120_000
    library.max_subscriptions = 50  # in one session
    library.max_monitored_item_queue_size = 100
    library.max_unacked_messages_per_subscription = 50


async def _declare_redundancy(server: Server, here: Endpoint, pair: list[Endpoint]) -> None:
    others, library = [each for each in pair if each != here], server.iserver
    uris = [each.uri for each in (here, *others)]
    await server.get_node(ObjectIds.Server_ServerArray).write_value(uris)
    support = ua.RedundancySupport.Hot if others else ua.RedundancySupport.None_
    node = server.get_node(ObjectIds.Server_ServerRedundancy_RedundancySupport)
    await node.write_value(support, ua.VariantType.Int32)
    if not others:
        return

    # The library has this object as the base type, with members of every kind of redundancy.
    redundancy = library.aspace[standard(ObjectIds.Server_ServerRedundancy)]
    for reference in list(redundancy.references):
        if reference.ReferenceTypeId == standard(ObjectIds.HasTypeDefinition):
            kind = server.get_node(ObjectIds.NonTransparentRedundancyType)
            target: Any = kind.nodeid
            reference.NodeId, reference.BrowseName = target, await kind.read_browse_name()
            reference.DisplayName = await kind.read_display_name()
        elif reference.IsForward and reference.NodeId != node.nodeid:
            redundancy.references.remove(reference)
    array = standard(11314)  # Server_ServerRedundancy_ServerUriArray
    if array in library.aspace:
        del library.aspace[array]
    name, both = ua.QualifiedName("ServerUriArray"), [each.uri for each in pair]
    item = property_item(redundancy.nodeid, array, name, ObjectIds.String, both)
    library.node_mgt_service.add_nodes([item])[0].StatusCode.check()

    for other in others:  # FindServers is how a client turns the other's URI into an address
        if not other.is_wildcard:
            about: Any = ua.ApplicationDescription(ApplicationName=ua.LocalizedText(other.name))
            about.ApplicationUri, about.ProductUri = other.uri, PRODUCT_URI
            about.DiscoveryUrls = [other.url]
            library._known_servers[other.uri] = ServerDesc(about)
