"""Certificates made for a test."""

import ipaddress
import ssl
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pgesmd_self_access.api import SelfAccessApi


class Authority:
    def __init__(self, folder, name="authority"):
        self.folder, self.key, self.name = folder, None, None
        self.key, self.name, self.path = self.make(name)

    def make(self, label):
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name, is_root = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, label)]), self.key is None
        signer = self.key or key
        builder = x509.CertificateBuilder(
            self.name or name,
            name,
            key.public_key(),
            x509.random_serial_number(),
            now - timedelta(1),
            now + timedelta(1),
        )
        for extension, critical in (
            (x509.BasicConstraints(is_root, None), True),
            (x509.KeyUsage(True, False, False, False, False, is_root, False, False, False), True),
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False),
            (x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False),
        ):
            builder = builder.add_extension(extension, critical)
        pem, path = serialization.Encoding.PEM, self.folder / f"{label}.pem"
        private = (
            b"" if is_root else key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        path.write_bytes(builder.sign(signer, hashes.SHA256()).public_bytes(pem) + private)
        return key, name, path

    def issue(self, label):
        """A file with a certificate for 127.0.0.1, and its key."""
        return str(self.make(label)[2])

    def server_context(self):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.path)
        context.load_cert_chain(self.issue("receiver"))
        return context


def pgesmd(app, base, folder):
    """Its default addresses are a real utility's, so all four are set here."""
    certificate = Authority(folder).issue("pgesmd")
    addresses = {"token_uri": f"{base}/oauth/token", "utility_uri": base, "api_uri": "/espi"}
    client = SelfAccessApi(
        app.id,
        app.id,
        app.secret,
        certificate,
        certificate,
        service_status_uri=f"{base}/espi/1_1/resource/ReadServiceStatus",
        **addresses,
    )
    assert all(value.startswith(base) for value in vars(client).values() if isinstance(value, str) and "://" in value)
    return client
