"""The signed tokens in which nats-server asks about a client, and is answered: JWTs, with keys named as "nkeys"."""

import base64
import binascii
import json
import time
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_OF_AN_ACCOUNT = b"\0"
_HEADER = {"typ": "JWT", "alg": "ed25519-nkey"}


def _encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def claims_of(token: bytes) -> dict[str, Any]:
    """Its signature is not checked: only the server can write to the subject on which it comes."""
    return json.loads(base64.urlsafe_b64decode(token.split(b".")[1] + b"=="))


class Issuer:
    """A key that lives as long as one run of the broker."""

    def __init__(self) -> None:
        self.key = Ed25519PrivateKey.generate()
        public = _OF_AN_ACCOUNT + self.key.public_key().public_bytes_raw()
        self.name = base64.b32encode(public + binascii.crc_hqx(public, 0).to_bytes(2, "little")).decode()

    def sign(self, kind: str, says: dict[str, Any], **claims: Any) -> str:
        claims |= {"iss": self.name, "iat": int(time.time()), "nats": says | {"type": kind, "version": 2}}
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in (_HEADER, claims))
        return f"{signed}.{_encoded(self.key.sign(signed.encode()))}"
