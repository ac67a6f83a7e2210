"""A real client that needs a certificate."""

from pgesmd_self_access.api import SelfAccessApi

from benchmarks.tls import Authority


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
