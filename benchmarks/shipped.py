"""The configuration files in `docker/`, with only their paths and addresses changed."""

from pathlib import Path

from benchmarks.tls import Authority

_FOLDER = Path(__file__).parents[1] / "docker"


def text(name: str, changes: dict[str, str]) -> str:
    content = (_FOLDER / name).read_text()
    for old, new in changes.items():
        if old not in content:
            raise LookupError(f"docker/{name} no longer holds {old!r}")
        content = content.replace(old, new)
    return content


def nginx(folder: Path, authority: Authority, upstreams: list[int], port: int) -> Path:
    """A whole configuration, for one process on loopback. It writes the file `pid` once it listens."""
    certificate = authority.issue("server")
    changes = {
        "server web:8000;": " ".join(f"server 127.0.0.1:{upstream};" for upstream in upstreams),
        "listen 8443": f"listen 127.0.0.1:{port}",
        "/var/log/nginx": str(folder),
        "/etc/nginx/tls/server.pem": certificate,
        "/etc/nginx/tls/server.key": certificate,
        "/etc/nginx/tls/clients.pem": str(authority.path),
    }
    buffers = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{name}_temp_path {folder}/{name};" for name in buffers)
    process = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
    path = folder / "nginx.conf"
    path.write_text(f"{process} http {{ {temporary}\n{text('nginx.conf', changes)} }}")
    return path
