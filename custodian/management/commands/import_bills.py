from custodian.management import importing


class Command(importing.Command):
    help = (
        "Imports bills: a table of account, meter, start, end (exclusive), amount, currency, consumption and unit. "
        "Rows with item and item_amount are a bill's lines."
    )
    bills = True
    offered = (
        *("customer", "meter", "timezone", "unit", "currency", "commodity", "columns", "date_order", "decimal"),
        *("encoding", "profile", "overlap", "skip_unknown_meters", "dry_run"),
    )
