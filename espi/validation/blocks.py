"""The function blocks that the data rules speak of."""

from enum import IntEnum


class Block(IntEnum):
    COMMON = 1
    INTERVALS = 4
    ELECTRICITY = 5
    DEMAND = 6
    NET = 7
    REVERSE = 8
    REGISTERS = 9
    GAS = 10
    WATER = 11
    INTERVAL_COSTS = 12
    BILLS = 15
    BILL_COSTS = 16
    POWER_QUALITY = 17
    BILL_DEMAND = 27
    BILL_TO_DATE = 28
    TEMPERATURE = 29
    CUSTOMER_COMMON = 51
    NAME = 54
    ADDRESS = 55
    ACCOUNT = 56
    AGREEMENT = 57
    LOCATION = 58
    SUPPLIER = 59
    METER = 60
