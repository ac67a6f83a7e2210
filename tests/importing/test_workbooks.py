"""No row of a workbook is lost without a word."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from tests.importing.test_tables import workbook
from tests.support.documents import HOUR, T0, nightly
from tests.support.world import warnings_of

HEADER = ["Meter", "Start", "kWh", "Cost", "Quality", "Weather"]
OPTIONS = ("--customer", "alice", "--timezone", "UTC")


@pytest.fixture(autouse=True)
def alice(world):
    world.customer()


def rows(first=0):
    return [["M1", datetime(2024, 1, 10, hour), 1, 0.1, "actual", "fine"] for hour in range(first, first + 4)]  # noqa: DTZ001


def with_cells(**cells):
    book, saved = openpyxl.load_workbook(io.BytesIO(workbook(HEADER, *rows()))), io.BytesIO()
    for name, value in cells.items():
        book.active[name] = value
    book.save(saved)
    return saved.getvalue()


def rewritten(content, pattern, replacement):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, re.sub(pattern, replacement, text) if "worksheets/" in name else text)
    return saved.getvalue()


def with_results(content):
    """As if calculated, where each formula is a plain number."""
    return rewritten(content, r"<f>(\d+)</f><v ?(/>|></v>)", r"<f>\1</f><v>\1</v>")


@pytest.mark.parametrize("cell", ["A5", "B5", "C5", "D5", "E5", "C2", "D1"])
@pytest.mark.parametrize(("value", "cause"), [("=1+1", "no stored result"), ("#N/A", "#N/A"), ("#REF!", "#REF!")])
def test_a_needed_cell_with_no_value_is_refused_by_name(world, cell, value, cause):
    refusal = world.refusal(with_cells(**{cell: value}), *OPTIONS, "--skip-unknown-meters")
    assert f"cell {cell} of the sheet 'Sheet'" in refusal
    assert cause in refusal
    assert not world.export().readings


def test_a_row_of_nothing_but_formulas_is_refused(world):
    assert "cell B6" in world.refusal(with_cells(B6="=B5+1/24", C6="=C5"), *OPTIONS)


def test_formulas_that_give_no_reading_are_no_obstacle(world):
    assert world.load(with_cells(F3="=1/0", F4="#N/A", A6="Total", C6="=SUM(C2:C5)"), *OPTIONS)["added"] == 4


def test_stored_results_are_read(world):
    world.load(with_results(with_cells(C4="=0", C5="=7")), *OPTIONS)
    assert world.export().values == [1000, 1000, 0, 7000]


def test_a_formula_whose_result_is_empty_text_is_a_blank(world):
    content = rewritten(with_cells(C3='=""'), r'<c r="C3"[^>]*>', '<c r="C3" t="str">')
    assert world.load(content, *OPTIONS)["gap_count"] == 1


def test_zeros_that_stand_in_for_results_until_the_workbook_is_opened_are_refused(world):
    content = rewritten(with_cells(C4="=2*3", C5="=2*4"), r"</f><v ?(/>|></v>)", "</f><v>0</v>")
    assert "cell C4" in world.refusal(content, *OPTIONS)


def test_a_day_of_formulas_in_one_row_is_refused(world):
    content = workbook(["Date", *(f"{hour:02}:00" for hour in range(24))], ["2024-01-10", *[1] * 23, "=1"])
    assert "cell Y2" in world.refusal(content, *OPTIONS, "--unit", "kWh")


def test_a_title_that_should_name_the_meter_is_refused(world):
    content = workbook(["Meter", "=Z1"], HEADER[1:], *(row[1:] for row in rows()))
    assert "cell B1" in world.refusal(content, *OPTIONS)


def test_a_roster_loses_no_move_out_to_a_formula(world):
    content = workbook(["account", "meter", "move_out"], ["A", "M1", "=TODAY()"])
    assert "cell C2" in world.refusal(content, using="import_customers")


def test_rows_that_a_sheet_holds_out_of_order_are_all_read(world):
    content = rewritten(with_cells(), r'(<row r="3".*?</row>)(<row r="4".*?</row>)', r"\2\1")
    assert world.load(content, *OPTIONS)["added"] == 4


def test_a_cell_beyond_the_limit_of_columns_is_refused(world):
    assert "cell ALM2" in world.refusal(with_cells(ALM2=5), *OPTIONS)


def test_a_sheet_that_goes_on_without_a_header_is_refused(world):
    book, saved = openpyxl.load_workbook(io.BytesIO(with_cells())), io.BytesIO()
    more = book.create_sheet("More")
    for row in rows(first=4):
        more.append(row)
    book.save(saved)
    assert "cell B1 of the sheet 'More'" in world.refusal(saved.getvalue(), *OPTIONS)


def test_readings_above_the_header_are_refused(world):
    content = "2024-01-10 00:00,1\n2024-01-10 01:00,1\nStart,kWh\n2024-01-10 02:00,1\n2024-01-10 03:00,1\n"
    assert "line 1: the row looks like a reading" in world.refusal(content, *OPTIONS)


def test_blank_values_at_the_end_leave_no_gap_and_are_reported_all_the_same(world):
    content = nightly(*(("M1", T0 + hour * HOUR, HOUR, value, "Wh") for hour, value in enumerate([1, 1, "", "#N/A"])))
    report = world.load(content, *OPTIONS)
    assert "rows with no value" in warnings_of(report)
    assert [(each["line"], each["count"]) for each in report["warnings"]] == [(4, 2)]
