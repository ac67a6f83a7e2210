"""Making secrets, and keeping them: as a hash where they are only compared, encrypted where they are read back."""

import base64
import hashlib
import secrets
from functools import cache

from cryptography.fernet import Fernet, InvalidToken
from django.conf import settings
from django.contrib.auth.hashers import PBKDF2PasswordHasher


class WrongKey(Exception):
    pass


class GeneratedSecretHasher(PBKDF2PasswordHasher):
    """One round, which is sound only for long random secrets. Never for passwords."""

    algorithm = "generated_secret"
    iterations = 1


def new_token(request: object = None) -> str:
    # Hexadecimal survives clients that do not URL-encode, and never looks like a command's option.
    return secrets.token_hex(32)


def new_signing_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def checksum(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


@cache
def _cipher(key: str) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(hashlib.sha256(key.encode()).digest()))


def encrypt(secret: str) -> str:
    return _cipher(settings.CUSTODIAN_ENCRYPTION_KEY).encrypt(secret.encode()).decode()


def decrypt(stored: str) -> str:
    try:
        return _cipher(settings.CUSTODIAN_ENCRYPTION_KEY).decrypt(stored).decode()
    except InvalidToken:
        cause = "the stored secrets were encrypted with another key"
        raise WrongKey(f"{cause}; set CUSTODIAN_ENCRYPTION_KEY, or CUSTODIAN_HOME, to what made them") from None
