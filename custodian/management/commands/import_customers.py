from custodian.management import importing


class Command(importing.Command):
    help = (
        "Imports the roster: a table of account, name, email, address, meter, commodity, zone, move_in and move_out. "
        "A meter's exchange takes service_point or replaces, with installed and perhaps removed."
    )
    roster = True
    offered = ("timezone", "columns", "date_order", "encoding", "profile", "dry_run")
