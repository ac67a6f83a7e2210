"""A poll's statements behave as all others do, whatever has become of their connection."""

import pytest
from django.db import DataError, OperationalError, connection, transaction

from espi import prepared, sql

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
