"""The kinds of data into which consent divides the store."""

from enum import StrEnum, auto


class Kind(StrEnum):
    # Which usage points
    ELECTRICITY = auto()
    GAS = auto()
    WATER = auto()
    OTHER_SERVICES = auto()
    # Which series, and what of them
    INTERVALS = auto()
    ELECTRIC_USE = auto()
    EXPORT = auto()
    NET = auto()
    DEMAND = auto()
    REGISTERS = auto()
    TEMPERATURE = auto()
    OTHER_SERIES = auto()
    INTERVAL_COST = auto()
    # Summaries, and their parts
    SUMMARIES = auto()
    BILL_AMOUNTS = auto()
    SUMMARY_DEMANDS = auto()
    BILL_TO_DATE = auto()
    POWER_QUALITY = auto()
    # Personal data
    CUSTOMER = auto()
    NAME = auto()
    CONTACT = auto()
    ACCOUNT = auto()
    AGREEMENT = auto()
    SERVICE_ADDRESS = auto()
    SUPPLIER = auto()
    METER_NUMBER = auto()
    PROGRAMS = auto()
