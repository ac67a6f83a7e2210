from custodian.management import importing


class Command(importing.Command):
    help = (
        "Imports meter data: Green Button XML, CSV, TSV and xlsx, also "
        "in zip, gzip and tar. Each file is stored whole or not at all."
    )
