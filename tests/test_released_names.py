"""A program written against the release finds each name where it was, and may call it as it did."""

import json
import pkgutil
import subprocess
import sys
from typing import TypeVar

import pytest

from espi import moved
from tests.support import processes, release

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIABLE = ("VAR_POSITIONAL", "VAR_KEYWORD")


def surface_of(tree, *arguments):
    environment = processes.on_our_store(PYTHONPATH=str(tree), DJANGO_SETTINGS_MODULE="custodian.settings")
    command = [sys.executable, "-P", release.ROOT / "tests/support/surface.py", *arguments]
    done = subprocess.run(command, env=environment, cwd=tree, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def breaks(old, new):
    """The ways in which a call that fitted the old parameters fails to fit the new."""
    kinds = {name: kind for name, kind, _ in new}
    old_order = [name for name, kind, _ in old if kind in POSITIONAL]
    new_order = [name for name, kind, _ in new if kind in POSITIONAL]
    if new_order[: len(old_order)] != old_order:
        yield f"takes {new_order}, not {old_order}"
    for name, kind, _ in old:
        if kind in VARIABLE and kind not in kinds.values():
            yield f"no longer takes *{name}"
        if kind == "KEYWORD_ONLY" and name not in kinds and "VAR_KEYWORD" not in kinds.values():
            yield f"no longer takes {name}"
    always_given = {name for name, _, has_default in old if not has_default}
    for name, kind, has_default in new:
        if not has_default and kind not in VARIABLE and name not in always_given:
            yield f"now needs {name}"


def test_every_released_name_is_found_and_takes_its_old_arguments(tmp_path):
    released = surface_of(release.unpack(tmp_path / "release"))
    (tmp_path / "names.json").write_text(json.dumps(released))
    today = surface_of(release.ROOT, tmp_path / "names.json")

    assert "custodian.middleware:Edge.record" in released
    faults = [f"{name} is gone" for name in released if name not in today]
    for name, parameters in today.items():
        if released[name] is not None:
            faults += [f"{name} {fault}" for fault in breaks(released[name], parameters or [])]
    assert not faults, "\n".join(faults)


def test_an_old_name_is_the_very_thing_that_moved():
    for old, new in moved.MOVED.items():
        if ":" in old:
            assert pkgutil.resolve_name(old) == pkgutil.resolve_name(new)
    from custodian.middleware import Edge

    from custodian import errors
    from custodian.web import edge
    from custodian.web.errors import not_found

    assert Edge is edge.Edge
    assert errors.not_found is not_found


def test_released_constants_keep_their_values():
    from custodian.delivery.dispatch import DELETIONS_AT_ONCE, MAIL, NOTIFY, PUSH

    from custodian.api import door, publishing
    from custodian.runtime.postgresql.base import PATIENCE
    from espi.sql import T

    assert [door.A, door.C, door.R, door.D, door.U] == ["access", "client", "registration", "custodian", "upload"]
    assert list("0123") == [publishing.CREATE, publishing.READ, publishing.UPDATE, publishing.DELETE]
    assert [NOTIFY, PUSH, MAIL] == ["notify", "push", "mail"]
    assert (DELETIONS_AT_ONCE, PATIENCE, type(T)) == (200, 20, TypeVar)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from custodian.middleware import Nothing  # noqa: F401
    with pytest.raises(ImportError):
        import custodian.nothing  # noqa: F401


def test_a_block_of_text_is_still_split_into_lists():
    from espi.ingest.tables.rows import TextBlock

    block = TextBlock("M1,1,kWh\nM2,2,kWh\n", 7, ",")
    assert block.split(",kWh\n", 2) == (range(7, 9), [["M1", "M2"], ["1", "2"]])
    assert block.split("\n", 2) is None
