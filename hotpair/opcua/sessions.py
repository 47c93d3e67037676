"""Who may do what. These classes stand in for the library's, which trust a client too far."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto.permission_rules import User as LibraryUser
from asyncua.crypto.permission_rules import UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary

from hotpair.errors import Refused
from hotpair.opcua.model import Method, Variable
from hotpair.opcua.nodes import READ, standard, status
from hotpair.opcua.orders import UNCONFIRMED, Orders
from hotpair.opcua.side import ANONYMOUS, Login, SideLink
from hotpair.opcua.space import Space
from hotpair.opcua.subscriptions import Subscriptions
from hotpair.plant.opcua import OpcuaTable

log = logging.getLogger(__name__)

MOST_SESSIONS = 32
MOST_CHANGES = 100  # in one request
MOST_WAITING = 32  # requests for changes, on one connection
LONGEST_WAIT_S = 60.0
WRONG_PASSWORD_S = 1.0

_CREATE = standard(ObjectIds.CreateSessionRequest_Encoding_DefaultBinary)
_ACTIVATE = standard(ObjectIds.ActivateSessionRequest_Encoding_DefaultBinary)
_WRITE = standard(ObjectIds.WriteRequest_Encoding_DefaultBinary)
_CALL = standard(ObjectIds.CallRequest_Encoding_DefaultBinary)
_REGISTER = (
    standard(ObjectIds.RegisterServerRequest_Encoding_DefaultBinary),
    standard(ObjectIds.RegisterServer2Request_Encoding_DefaultBinary),
)


@dataclass
class Services:
    """What every connection works with."""

    rules: OpcuaTable
    space: Space
    link: SideLink
    orders: Orders
    refresh: Callable[[], Awaitable[None]]
    sessions: set["Session"] = field(default_factory=set)


class Session(InternalSession):
    def __init__(self, server: InternalServer, name: str, services: Services) -> None:
        self.subscriptions = Subscriptions(server)
        super().__init__(
            server, server.aspace, self.subscriptions, name, LibraryUser(UserRole.User)
        )
        self.login: Login | None = None
        self.channel: Channel | None = None
        self._services = services
        # The library counts these up, and whoever names one may attach to its session.
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        self.external = True
        server.register_external_session(self)
        services.sessions.add(self)

    async def close_session(self, delete_subs: bool = True) -> None:
        self.login = None
        self._services.sessions.discard(self)
        await super().close_session(True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        return [self._read(wanted) for wanted in params.NodesToRead]

    def _read(self, wanted: ua.ReadValueId) -> ua.DataValue:
        if wanted.IndexRange:  # the library would send the whole array as the part
            return ua.DataValue(StatusCode=status(StatusCodes.BadNotSupported))
        node, user = self._services.space.find(wanted.NodeId), (self.login or ANONYMOUS).user
        if isinstance(node, Variable | Method) and node.role and not user.may_act_as(node.role):
            if isinstance(node, Variable) and wanted.AttributeId == AttributeIds.UserAccessLevel:
                return ua.DataValue(ua.Variant(READ, ua.VariantType.Byte))
            if isinstance(node, Method) and wanted.AttributeId == AttributeIds.UserExecutable:
                return ua.DataValue(ua.Variant(False))
        attribute: Any = wanted.AttributeId
        return self.aspace.read_attribute_value(wanted.NodeId, attribute)


class Library(InternalServer):
    services: Services

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Session:
        return Session(self, name, self.services)


class Channel(UaProcessor):
    """One connection's requests."""

    session: Session | None

    def __init__(self, server: Library, transport: asyncio.Transport, limits: TransportLimits):
        super().__init__(server, transport, limits)
        self._services = server.services
        self._changes: set[asyncio.Task[None]] = set()
        self._in_order = asyncio.Lock()

    @property
    def login(self) -> Login | None:
        return self.session.login if self.session and self.session.channel is self else None

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        if typeid in _REGISTER:  # the library would list anyone's server beside the pair's
            raise ServiceError(StatusCodes.BadServiceUnsupported)
        if self.session and self.session.channel not in (None, self):
            self.session = None  # its client has moved to another connection
        if typeid == _ACTIVATE:
            return await self._activate(requesthdr, seqhdr, body)
        if typeid in (_WRITE, _CALL):
            return self._begin_change(typeid == _WRITE, requesthdr, seqhdr, body)
        if typeid == _CREATE:
            await self._make_room()
        return await self._usual(typeid, requesthdr, seqhdr, body)

    async def _usual(self, *request: Any) -> Any:
        process: Any = super()._process_message
        return await process(*request)

    def _answer(self, header: ua.RequestHeader, sequence: Any, response: Any) -> None:
        send: Any = self.send_response
        send(header.RequestHandle, sequence, response)

    def _check_encryption(self) -> None:
        """The library opens a plain channel for discovery, and would allow a session on it."""
        encrypted = self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if not (encrypted or self._services.rules.allow_unencrypted):
            raise ServiceError(StatusCodes.BadSecurityModeInsufficient)

    async def _make_room(self) -> None:
        self._check_encryption()
        if self.login:  # the library serves one session on a connection
            raise ServiceError(StatusCodes.BadTooManySessions)
        if self.session:
            await self.session.close_session()

    async def _activate(self, header: ua.RequestHeader, sequence: Any, body: Buffer) -> bool:
        self._check_encryption()
        session = self.iserver.lookup_external_session(header.AuthenticationToken)
        if not isinstance(session, Session) or (self.login and session is not self.session):
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        params = struct_from_binary(ua.ActivateSessionParameters, body)
        policy: Any = self._connection.security_policy
        if policy.Mode != ua.MessageSecurityMode.None_:
            try:
                signed = policy.host_certificate + session.nonce
                policy.asymmetric_cryptography.verify(signed, params.ClientSignature.Signature)
            except Exception:
                raise ServiceError(StatusCodes.BadApplicationSignatureInvalid) from None
        login = await self._identify(session, params.UserIdentityToken)
        if self.session and self.session is not session:
            await self.session.close_session()
        if not session.login:
            await self._claim_place()
        result = session.activate_session(params, policy.peer_certificate)
        self.session, session.channel, session.login = session, self, login
        subscription: Any
        for subscription in session.subscriptions.subscriptions.values():
            subscription.pub_result_callback = self.forward_publish_response
            subscription.pub_request_callback = self.get_publish_request
        log.info("%s logs in from %s", login.user.name or "an anonymous client", self.name[0])
        self._answer(header, sequence, ua.ActivateSessionResponse(Parameters=result))
        return True

    async def _claim_place(self) -> None:
        taken = [session for session in self._services.sessions if session.login]
        if len(taken) >= MOST_SESSIONS:
            deserted = [session for session in taken if not session.channel]
            if not deserted:
                raise ServiceError(StatusCodes.BadTooManySessions)
            await deserted[0].close_session()

    async def _identify(self, session: Session, token: Any) -> Login:
        if not isinstance(token, ua.UserNameIdentityToken):
            if isinstance(token, ua.X509IdentityToken) or not self._services.rules.allow_anonymous:
                raise ServiceError(StatusCodes.BadIdentityTokenRejected)
            return ANONYMOUS
        try:
            name, password = self.iserver.decrypt_user_token(session, token)
            login = await self._services.link.log_in(name or "", password or "")
        except Refused:  # no verdict on the password: the client should try again
            raise ServiceError(StatusCodes.BadResourceUnavailable) from None
        except Exception:
            login = None
        if login is None:
            log.warning("a wrong name or password from %s", self.name[0])
            await asyncio.sleep(WRONG_PASSWORD_S)
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        return login

    def _begin_change(self, is_write: bool, header: Any, sequence: Any, body: Buffer) -> bool:
        """An order can take seconds. The client's reads and keep-alives must not wait for it."""
        if not (self.session and (login := self.login)):
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        self.session.touch()
        items: list[Any]
        if is_write:
            items = struct_from_binary(ua.WriteParameters, body).NodesToWrite
        else:
            items = struct_from_binary(ua.CallParameters, body).MethodsToCall
        if not items:
            raise ServiceError(StatusCodes.BadNothingToDo)
        if len(items) > MOST_CHANGES or len(self._changes) >= MOST_WAITING:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        orders = self._services.orders
        give = orders.write if is_write else orders.call
        begin_by = time.monotonic() + min(
            header.TimeoutHint / 1000 or LONGEST_WAIT_S, LONGEST_WAIT_S
        )

        def awaited() -> bool:
            return self.login is not None and time.monotonic() < begin_by

        async def change() -> None:
            response: Any = ua.WriteResponse() if is_write else ua.CallResponse()
            try:
                async with self._in_order:
                    response.Results = [await give(login, item, awaited) for item in items]
                    codes = [r if is_write else r.StatusCode for r in response.Results]
                    if any(code.is_good() for code in codes):
                        await self._services.refresh()  # so that reading back gives the new value
            except Exception:
                log.exception("a request for a change failed")
                response = ua.ServiceFault()
                response.ResponseHeader.ServiceResult = status(UNCONFIRMED)
            if not self._transport.is_closing():
                self._answer(header, sequence, response)

        self._changes.add(task := asyncio.create_task(change()))
        task.add_done_callback(self._changes.discard)
        return True

    async def _session_watchdog_loop(self) -> None:
        """A session times itself out, and the listener drops a connection that has none."""

    async def close(self) -> None:
        """A session with subscriptions waits for its client to come back."""
        if self.session and self.session.channel in (None, self):
            self.session.channel = None
            if not self.session.subscriptions.subscriptions:
                await self.session.close_session()
