"""Who a server is to its clients: its address, its URI, and the certificate that names both."""

import contextlib
import ipaddress
import os
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID

from hotpair.arbiter.frames import Side
from hotpair.errors import BadKey, Refused
from hotpair.host.address import Address
from hotpair.plant.site import Site

VALID_DAYS = 5 * 365
WARNING_DAYS = 90
MOST_FILE_BYTES = 64 * 1024


class Endpoint(NamedTuple):
    side: Side
    address: Address

    @property
    def url(self) -> str:
        return f"opc.tcp://{self.address}"

    @property
    def uri(self) -> str:
        """It follows from plant.toml alone, so each side knows the other's."""
        return f"urn:hotpair:{quote(self.address.host.lower())}:{self.address.port}:{self.side}"

    @property
    def name(self) -> str:
        return f"hotpair side {self.side}"

    @property
    def is_wildcard(self) -> bool:
        return self.address.host in ("0.0.0.0", "::")


def endpoints(site: Site) -> dict[Side, Endpoint]:
    tables = sorted(site.sides.items())
    return {side: Endpoint(side, Address.parse(t.opcua)) for side, t in tables if t.opcua}


class Identity(NamedTuple):
    endpoint: Endpoint
    path: Path
    certificate: x509.Certificate
    key: RSAPrivateKey

    def days_left(self) -> int:
        return (self.certificate.not_valid_after_utc - datetime.now(UTC)).days

    def warning(self) -> str:
        begins, ends = self.certificate.not_valid_before_utc, self.certificate.not_valid_after_utc
        if datetime.now(UTC) < begins:
            return (
                f"the certificate is not valid until {begins:%Y-%m-%d %H:%M} UTC; check the clock"
            )
        if (days := self.days_left()) >= WARNING_DAYS:
            return ""
        tense = "expired" if days < 0 else "expires"
        return f"the certificate {tense} on {ends:%Y-%m-%d}; renew it with `--certificate renew`"

    def describe(self) -> str:
        thumbprint = self.certificate.fingerprint(hashes.SHA1()).hex().upper()  # as clients show it
        lines = [
            f"certificate  {self.path}",
            f"endpoint     {self.endpoint.url}",
            f"server URI   {self.endpoint.uri}",
            f"thumbprint   {thumbprint}",
            f"valid until  {self.certificate.not_valid_after_utc:%Y-%m-%d}",
        ]
        return "\n".join([*lines, self.warning()]).strip()


def _locate(site: Site, side: Side) -> tuple[Endpoint, Path, Path]:
    if (endpoint := endpoints(site).get(side)) is None:
        with site.blame_file():
            raise BadKey(f"side.{side}.opcua", 'give the address to serve on, like "10.0.0.1:4840"')
    return endpoint, site.folder / f"opcua-{side}.der", site.folder / f"opcua-{side}.key"


def make(site: Site, side: Side, renew: bool = False, days: int = VALID_DAYS) -> None:
    endpoint, path, key_path = _locate(site, side)
    if not renew and (path.exists() or key_path.exists()):
        raise Refused(
            f"side {side} has a certificate or its key in {site.folder}, and clients may trust it; "
            "to replace it, use `--certificate renew`"
        )
    site.key()  # names what is wrong with the file whose owner and rights the new key takes
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(endpoint.uri), _host_name(endpoint)]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    subject = {"organizationName": "hotpair"}
    made = cert_gen.generate_self_signed_app_certificate(
        key, endpoint.name, subject, names, uses, days
    )
    try:
        like = (site.folder / site.table.key_file).stat()
        drafts = {
            key_path: _draft(key_path, cert_gen.dump_private_key_as_pem(key), like.st_mode, like),
            path: _draft(path, made.public_bytes(Encoding.DER), 0o644, like),
        }
        for target, draft in drafts.items():
            if target.exists():
                target.replace(target.with_suffix(f".old{target.suffix}"))
            draft.replace(target)
    except OSError as error:
        raise Refused(f"cannot write {path}: {error.strerror}") from None


def _host_name(endpoint: Endpoint) -> x509.GeneralName:
    host = socket.gethostname() if endpoint.is_wildcard else endpoint.address.host
    with contextlib.suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    try:
        return x509.DNSName(host.encode("idna").decode())
    except ValueError:
        raise Refused(f"side.{endpoint.side}.opcua: {host!r} is not a host name") from None


def _draft(target: Path, content: bytes, mode: int, owner: os.stat_result) -> Path:
    draft = target.with_suffix(f".new{target.suffix}")
    draft.unlink(missing_ok=True)
    draft.touch(0o600, exist_ok=False)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    with contextlib.suppress(PermissionError):  # only root can give a file away
        os.chown(draft, owner.st_uid, owner.st_gid)
    draft.chmod(mode & 0o664)
    return draft


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MOST_FILE_BYTES)
    except FileNotFoundError:
        raise Refused(f"there is no {path}; add `--certificate make` once to make it") from None
    except OSError as error:
        raise Refused(f"cannot read {path}: {error.strerror}") from None


def load(site: Site, side: Side) -> Identity:
    endpoint, path, key_path = _locate(site, side)
    remedy = "make a new one with `--certificate renew`"
    try:
        certificate = x509.load_der_x509_certificate(_read(path))
        uris = [
            uri
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        ]
    except (ValueError, x509.InvalidVersion):
        raise Refused(f"{path} is not a certificate in DER form; {remedy}") from None
    try:
        key = load_pem_private_key(_read(key_path), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise Refused(f"{key_path} is not a PEM key without a passphrase; {remedy}") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise Refused(f"{key_path} is not the RSA key of {path.name}; {remedy}")
    if key_path.stat().st_mode & 0o007:
        raise Refused(f"every user can read the key {key_path}; run `chmod o= {key_path}`")
    if endpoint.uri not in uris:
        raise Refused(f"{path} does not name {endpoint.uri}: has the address changed? {remedy}")
    return Identity(endpoint, path, certificate, key)
