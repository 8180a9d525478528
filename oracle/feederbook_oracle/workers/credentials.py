"""Mutual TLS for a cluster on this machine, where any user can reach a loopback port."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import distributed

_dask: Any = distributed
"""Its constructors have no types."""
_own: dict[str, Any] = {}
"""The security of each cluster that this process has started, by its address."""


def new_credentials() -> dict[str, str]:
    """A key and its self-signed certificate, as PEM.

    Dask's temporary ones last a year from now: an oracle may run for longer, or have its clock set back.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "feederbook-workers")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    certificate = certificate.not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
    certificate = certificate.not_valid_after(datetime(9999, 12, 31, tzinfo=UTC))
    return {
        "key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
        "cert": certificate.sign(key, SHA256()).public_bytes(Encoding.PEM).decode(),
    }


def security_of(credentials: dict[str, str]) -> Any:
    """Every party shows this one certificate, and trusts no other."""
    roles = ("client", "scheduler", "worker")
    shown = {f"tls_{role}_{part}": text for role in roles for part, text in credentials.items()}
    return _dask.Security(require_encryption=True, tls_ca_file=credentials["cert"], **shown)


@contextmanager
def used_for(address: str, credentials: dict[str, str]) -> Iterator[None]:
    _own[address] = security_of(credentials)
    try:
        yield
    finally:
        del _own[address]


def security_for(address: str) -> Any:
    """What Dask's configuration says, unless this process started the cluster."""
    return _own.get(address) or _dask.Security()
