import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("espi", "0008_import_bills")]

    operations = [
        migrations.CreateModel(
            name="Arrivals",
            fields=[
                (
                    "usage_point",
                    models.OneToOneField(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="espi.usagepoint",
                    ),
                ),
                ("first_day", models.IntegerField(help_text="Local days since 1970: the day of the lowest bit below.")),
                ("whole_days", models.BigIntegerField(help_text="A bit for each day.")),
                ("partial_days", models.BigIntegerField()),
                (
                    "read_until",
                    models.BigIntegerField(help_text="The end of its newest reading; empty if it has none.", null=True),
                ),
                (
                    "due_by",
                    models.BigIntegerField(help_text="When it is silent, unless a newer reading has come.", null=True),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        help_text="Its latest when it was counted.",
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
        ),
    ]
