"""The certificate that the service presents: the one it was given, or a self-signed one."""

import ipaddress
import logging
import os
import ssl
import tempfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from service import addresses
from service.errors import StartupError
from service.settings import Settings

logger = logging.getLogger(__name__)

VALIDITY = timedelta(days=397)  # the longest that every browser accepts
RENEW_BEFORE = timedelta(days=30)
CLOCK_ERROR = timedelta(days=1)  # a phone whose clock is this far behind still accepts it


class Certificate(NamedTuple):
    """PEM files."""

    cert: Path
    key: Path


def certificate(settings: Settings) -> Certificate | None:
    """None for plain HTTP. Raises StartupError if the files cannot be used."""
    if settings.tls_cert:
        return _checked(Certificate(settings.tls_cert, settings.tls_key or settings.tls_cert))
    if settings.tls_key:
        raise StartupError("--tls-key (ROPE_TLS_KEY) needs its certificate: give --tls-cert too.")
    if not settings.https:
        return None
    files, names = self_signed_files(settings.data_dir), _names(settings)
    if not _still_good(files, names):
        try:
            _write_self_signed(files, names)
        except OSError as error:
            where = f"Cannot write a certificate in {files.cert.parent}: {error.strerror}."
            raise StartupError(f"{where} Choose another folder with --data-dir.") from None
    fingerprint = _read(files.cert).fingerprint(hashes.SHA256()).hex(":").upper()
    about = {"certificate": str(files.cert), "sha256": fingerprint}
    logger.info("the certificate is self-signed, so browsers will warn about it", extra=about)
    return files


def self_signed_files(data_dir: Path) -> Certificate:
    return Certificate(data_dir / "tls" / "cert.pem", data_dir / "tls" / "key.pem")


def _checked(files: Certificate) -> Certificate:
    def no_password() -> str:
        raise StartupError(f"The key in {files.key} is encrypted. Give one with no password.")

    for path, flag in zip(files, ("--tls-cert", "--tls-key"), strict=True):
        try:
            path.open("rb").close()
        except OSError as error:
            raise StartupError(f"Cannot read {flag} {path}: {error.strerror}.") from None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(*files, password=no_password)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise StartupError(f"The key in {files.key} is not that of {files.cert}.") from None
        raise StartupError(
            f"--tls-cert must be a PEM certificate and --tls-key its PEM private key; "
            f"{files.cert} and {files.key} are not."
        ) from None
    return files


def _names(settings: Settings) -> set[x509.GeneralName]:
    """Every name that a client may know this service by."""
    hosts = {"localhost", "127.0.0.1", "::1", *settings.allowed_hosts}
    wildcard = settings.host in addresses.WILDCARDS
    hosts.update(addresses.network_addresses() if wildcard else [settings.host])
    hosts.add(urlsplit(settings.public_url or "").hostname or "localhost")
    return set(map(_general_name, hosts))


def _general_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    try:
        return x509.DNSName(host.encode("idna").decode())
    except ValueError:
        raise StartupError(f"{host!r} is not a host name that a certificate can hold.") from None


def _still_good(files: Certificate, names: set[x509.GeneralName]) -> bool:
    """Reusing a certificate spares each phone a new warning."""
    try:
        cert = _read(_checked(files).cert)
        covered = cert.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (StartupError, ValueError, x509.ExtensionNotFound):
        return False
    return names <= set(covered) and cert.not_valid_after_utc > datetime.now(UTC) + RENEW_BEFORE


def _read(path: Path) -> x509.Certificate:
    return x509.load_pem_x509_certificate(path.read_bytes())


def _write_self_signed(files: Certificate, names: set[x509.GeneralName]) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "ROPE (self-signed)")])
    start = datetime.now(UTC) - CLOCK_ERROR
    cert = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + VALIDITY)
        .add_extension(x509.SubjectAlternativeName(sorted(names, key=str)), critical=False)
        # Not an authority: a device that trusts it trusts no other site because of it.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    files.key.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    files.key.parent.mkdir(mode=0o700, exist_ok=True)
    _replace(files.key, key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
    _replace(files.cert, cert.public_bytes(pem))


def _replace(path: Path, content: bytes) -> None:
    """Write the whole file or nothing, readable by its owner alone."""
    descriptor, name = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
    Path(name).replace(path)
