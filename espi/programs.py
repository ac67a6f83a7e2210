"""A tenancy's time in demand-response programs, as it is stored and as ESPI says it."""

from typing import Any, NamedTuple

from espi import localtime

_JOINED = "CUST_DR_PROGRAM_ENROLLMENT_DATE"
_LEFT = "CUST_DR_PROGRAM_DE_ENROLLMENT_DATE"


class Membership(NamedTuple):
    """Times are epoch seconds. `code` is the program's id."""

    id: str
    code: str
    name: str
    start: int
    end: int | None

    @property
    def dates(self) -> dict[str, int]:
        if self.end is None:
            return {_JOINED: self.start}
        return {_JOINED: self.start, _LEFT: self.end}

    def as_mappings(self) -> dict[str, Any]:
        """It holds one mapping, which has no element for a date. So it tells of the latest, in its note."""
        kind, date = self.dates.popitem()
        mapping = {"programDateType": kind, "code": self.code, "name": self.name, "note": localtime.rfc3339(date)}
        return {"programDateIdMapping": mapping}

    def as_program(self) -> dict[str, Any]:
        """A CustomerAgreement's DemandResponseProgram."""
        return {
            "programName": self.name,
            "enrollmentStatus": "enrolled" if self.end is None else "unenrolled",
            "programDate": [{"programDate": date, "programDateDescription": kind} for kind, date in self.dates.items()],
        }


def of(agreement: Any) -> list[Membership]:
    return [Membership(**each) for each in agreement.programs]
