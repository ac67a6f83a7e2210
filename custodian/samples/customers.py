"""Creating a made-up customer, and bringing their readings up to date."""

from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Max

from custodian.samples import meters
from custodian.samples.meters import Meter
from espi import localtime, revisions
from espi.ingest.store import customers, points
from espi.models import IntervalBlock, RetailCustomer


class Sample(NamedTuple):
    account: str
    name: str
    street: str
    meters: tuple[Meter, ...]
    days: int
    about: str = ""


def ensure(sample: Sample, zone: str, *, sandbox: bool, at: datetime) -> RetailCustomer:
    town = {"townDetail": {"name": "Sample Valley", "stateOrProvince": "IL"}, "postalCode": "00000"}
    address = {"streetDetail": {"addressGeneral": sample.street}, **town}
    with revisions.writing() as write:
        points.lock_naming()
        customer = RetailCustomer.objects.filter(account=sample.account, sandbox=sandbox).first()
        details = {"account": sample.account, "name": sample.name, "address": address, "sandbox": sandbox}
        customer = customer or RetailCustomer.objects.create(**details, **write.new())
    today = localtime.moment(int(at.timestamp()), zone).date()
    for number, meter in enumerate(sample.meters, start=1):
        reference = f"{sample.account}-{number}"
        blocks = IntervalBlock.objects.filter(meter_reading__usage_point__reference=reference)
        newest = blocks.aggregate(start=Max("start"))["start"]
        last = localtime.moment(newest, zone).date() if newest else None
        if last != today - timedelta(1):
            # From the start of the month, so that its bill can be made.
            first = last.replace(day=1) if last else today - timedelta(sample.days)
            meters.store(customer, meter, reference, zone, first=first, until=today)
    with revisions.writing() as write:
        for agreement in customer.agreements.filter(number=""):
            customers.amend(agreement, {"address": address, "number": f"SA-{agreement.usage_point.reference}"}, write)
    return customer
