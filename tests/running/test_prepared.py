"""A poll's statements behave as all others do, whatever has become of their connection."""

from unittest import mock

import pytest
from django.db import DataError, OperationalError, connection, transaction

from espi import prepared, sql
from tests.support.documents import usage

HALF = "SELECT 1 / %s::int, %s::text"


def test_parameters_stay_values_and_may_be_null():
    assert prepared.rows(HALF, 1, "'; %s $1") == [(1, "'; %s $1")]
    assert prepared.rows(HALF, 2**20, None) == [(0, None)]


def test_it_works_after_the_driver_has_discarded_what_was_prepared():
    prepared.rows(HALF, 1, "")
    with transaction.atomic():
        for _ in range(3):
            sql.rows("SELECT 1")
        transaction.set_rollback(True)
    assert [prepared.rows(HALF, 1, "again") for _ in range(2)] == [[(1, "again")]] * 2


@pytest.mark.parametrize("meters", [1, 2])
@pytest.mark.parametrize("query", [{}, {"updated_min": "2020-01-01"}])
def test_no_statement_of_a_poll_fails_and_takes_the_slow_way(world, monkeypatch, meters, query):
    world.customer("alice")
    for number in range(meters):
        world.load(usage([1], number=f"meter-{number}"), "--customer", "alice")
    holder = world.app().on_paper("alice")
    # New connections, on which the driver has discarded nothing.
    connection.pool.drain()
    slow_way = mock.Mock(wraps=sql)
    monkeypatch.setattr(prepared, "sql", slow_way)
    assert holder.feed(**query).values == [1] * meters
    slow_way.rows.assert_not_called()


def test_an_error_is_djangos_own_in_a_transaction_or_outside():
    with pytest.raises(DataError):
        prepared.rows(HALF, 0, "")
    with pytest.raises(DataError), transaction.atomic():
        prepared.rows(HALF, 0, "")
    assert prepared.rows(HALF, 1, "") == [(1, "")]


def test_a_lost_connection_is_an_outage():
    with pytest.raises(OperationalError):
        prepared.rows("SELECT pg_terminate_backend(pg_backend_pid())")
    connection.close()
    assert prepared.rows(HALF, 1, "") == [(1, "")]
