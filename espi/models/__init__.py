from espi.models.arrivals import Arrivals
from espi.models.changes import Change, Clock, Deletion, FirstZoneId, QuietTenancy, Restore, Revision
from espi.models.customers import CustomerAgreement, RetailCustomer
from espi.models.imports import Import, ImportProfile, UploadPart
from espi.models.readings import IntervalBlock, MeterReading, ReadingType, SupersededReadings
from espi.models.summaries import ElectricPowerQualitySummary, UsageSummary
from espi.models.usage_points import Installation, UsagePoint, ZoneRules

__all__ = [
    "Arrivals",
    "Change",
    "Clock",
    "CustomerAgreement",
    "Deletion",
    "ElectricPowerQualitySummary",
    "FirstZoneId",
    "Import",
    "ImportProfile",
    "Installation",
    "IntervalBlock",
    "MeterReading",
    "QuietTenancy",
    "ReadingType",
    "Restore",
    "RetailCustomer",
    "Revision",
    "SupersededReadings",
    "UploadPart",
    "UsagePoint",
    "UsageSummary",
    "ZoneRules",
]
