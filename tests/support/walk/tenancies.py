"""Steps that move tenants in and out, and change meters' zones."""

from datetime import UTC, datetime, timedelta

from tests.support.documents import DAY, T0
from tests.support.model import (
    ELECTRIC,
    GAS,
    Tenancy,
)
from tests.support.walk.steps import FIRST, NEXT, Steps

ZONES = ("UTC", "America/Chicago", "Asia/Kolkata", "Pacific/Auckland")


class TenancySteps(Steps):
    def a_time(self, first_day, last_day):
        """A local time, at midnight or within a day."""
        day = datetime.fromtimestamp(T0 + self.random.randint(first_day, last_day) * DAY, UTC).replace(tzinfo=None)
        return day + timedelta(hours=self.one_of([0, 0, 8, 13]))

    def set_tenancies(self, tenancies):
        rows = [
            f"{tenant},{meter},,,{move_in or ''},{move_out or '9999-12-31'}"
            for (tenant, meter), (move_in, move_out) in tenancies.items()
        ]
        self.random.shuffle(rows)
        self.world.roster(*rows)
        self.model.tenancies |= tenancies
        return rows

    def change_hands(self):
        """The next tenant arrives, or the day of that is corrected. The meter may stand vacant between them."""
        move_out = self.a_time(2, 4)
        move_in = max(move_out, self.one_of([move_out, self.a_time(2, 4)]))
        first = self.model.tenancies[FIRST, ELECTRIC]._replace(move_out=move_out)
        following = self.model.tenancies.get((NEXT, ELECTRIC), Tenancy())._replace(move_in=move_in)
        rows = self.set_tenancies({(FIRST, ELECTRIC): first, (NEXT, ELECTRIC): following})
        if NEXT not in self.model.consents:
            self.grant(NEXT)
        return rows

    def move(self):
        """An edge that no other tenant shares."""
        held, tenancy = self.one_of(self.model.tenancies.items())
        if held == (NEXT, ELECTRIC):
            moved = tenancy._replace(move_out=self.one_of([None, self.a_time(5, 5)]))
        elif held == (FIRST, GAS) and self.random.random() < 0.5:
            moved = tenancy._replace(move_out=self.one_of([None, self.a_time(2, 5)]))
        else:
            moved = tenancy._replace(move_in=self.a_time(-1, 1))
        return self.set_tenancies({held: moved})

    def change_zone(self):
        meter = self.one_of([ELECTRIC, ELECTRIC, GAS])
        zone = self.one_of(each for each in ZONES if each != self.model.zones[meter])
        self.world.roster(f"{FIRST},{meter},,{zone},,")
        self.model.zones[meter] = zone
        return meter, zone
