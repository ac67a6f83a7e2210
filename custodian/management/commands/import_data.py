from custodian.management import importing


class Command(importing.Command):
    help = (
        "Imports meter data: Green Button XML, CSV, TSV, xlsx, CMEP, NEM12 and IEC 61968-9, also "
        "in zip, gzip and tar. Each file is stored whole or not at all."
    )
