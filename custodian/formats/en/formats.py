"""Our own formats, which every language must give. Django's supply the rest."""

# In place of "j" in any format, on the first of a month.
FIRST_DAY_FORMAT = "j"
CLOCK_FORMAT = "H:i"
SHORT_MONTH_DAY_FORMAT = "M j"
SHORT_MONTH_DATE_FORMAT = "M j, Y"
WEEKDAY_DATE_FORMAT = "D, N j, Y"
WEEKDAY_CLOCK_FORMAT = "l j F, H:i"
MONEY_FORMAT = "{minus}{symbol}{amount}"

# The usage chart: its heading, a row of its table, and a mark on its axis.
DAY_HEADING_FORMAT = "l, F j, Y"
HOUR_ROW_FORMAT = "g A"
HOUR_AXIS_FORMAT = "ga"
DAY_ROW_FORMAT = "D, M j"
MONTH_AXIS_FORMAT = "M"
