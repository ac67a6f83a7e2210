"""The home folder, and the keys kept in it."""

import os
import secrets
import tempfile
from pathlib import Path


class UnusableHome(Exception):
    pass


def location() -> Path:
    if named := os.environ.get("CUSTODIAN_HOME"):
        return Path(named).expanduser().absolute()
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "espi-custodian"


def folder(name: str) -> Path:
    """A folder in the home that only its owner can enter."""
    home = location()
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        (home / name).mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise UnusableHome(f"cannot write to {home} ({error.strerror}); set CUSTODIAN_HOME") from error
    return home / name


def key(name: str) -> str:
    """The key of that name, generated on first use."""
    path = folder("keys") / name
    if not path.exists():
        # Linked into place whole, so that commands starting together all read the same key.
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            draft.write(secrets.token_urlsafe(48))
            draft.flush()
            os.fsync(draft.fileno())
            try:
                os.link(draft.name, path)
            except FileExistsError:
                return path.read_text().strip()
    return path.read_text().strip()


def replace_key(name: str, value: str) -> None:
    path = folder("keys") / name
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        draft.write(value)
        draft.flush()
        os.fsync(draft.fileno())
    if path.exists() and path.read_text().strip() != value:
        # It may belong to another database that shares this home.
        path.rename(path.with_name(f"{name}.before-{secrets.token_hex(4)}"))
    os.replace(draft.name, path)
