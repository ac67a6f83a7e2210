import django.contrib.postgres.fields
import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("demand_response", "0002_receipts_and_devices"),
        ("openadr", "0005_notices_of_the_sandbox"),
    ]

    operations = [
        migrations.CreateModel(
            name="Holiday",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("date", models.DateField(unique=True)),
                ("name", models.CharField(blank=True, max_length=128)),
            ],
        ),
        migrations.CreateModel(
            name="Call",
            fields=[
                (
                    "event",
                    models.OneToOneField(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="openadr.event",
                    ),
                ),
                ("modified_at", models.DateTimeField(help_text="The event's.")),
                (
                    "targets",
                    django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), default=list, size=None),
                ),
                (
                    "times",
                    models.JSONField(
                        default=list, help_text="Pairs of epoch seconds. None for prices, or a cancelled event."
                    ),
                ),
                ("starts_at", models.DateTimeField(help_text="Of the first of those times.", null=True)),
                ("ends_at", models.DateTimeField(db_index=True, null=True)),
                (
                    "is_over",
                    models.BooleanField(
                        default=False, help_text="It has ended, and its meters have been given results."
                    ),
                ),
                (
                    "program",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="openadr.program",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Result",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "is_due",
                    models.BooleanField(db_default=True, help_text="Something that it rests on has changed since."),
                ),
                (
                    "reason",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("waiting", "No readings of electricity used during the event have arrived."),
                            ("gap", "The readings have a gap during the event."),
                            ("gap-before", "The readings have a gap in the hours before the event."),
                            ("coarse", "The readings are too coarse for the times of the event."),
                            ("few-days", "There are too few earlier days to compare with."),
                            ("long", "The event lasted longer than a day."),
                        ],
                        db_default="waiting",
                        max_length=16,
                    ),
                ),
                ("figures", models.JSONField(help_text="An Effect, unless there is a reason.", null=True)),
                (
                    "start",
                    models.BigIntegerField(
                        help_text="With `end`, the bounds of all that the figures are from.", null=True
                    ),
                ),
                ("end", models.BigIntegerField(null=True)),
                (
                    "measured_at",
                    models.DateTimeField(help_text="When the figures or the reason last changed.", null=True),
                ),
                (
                    "call",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="results",
                        to="demand_response.call",
                    ),
                ),
                (
                    "enrolment",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="results",
                        to="demand_response.enrolment",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(condition=models.Q(("is_due", True)), fields=["call", "enrolment"], name="result_due")
                ],
                "constraints": [models.UniqueConstraint(fields=("call", "enrolment"), name="one_result_per_enrolment")],
            },
        ),
        migrations.RunSQL(
            """ALTER TABLE demand_response_result ADD CONSTRAINT result_goes_with_its_enrolment
               FOREIGN KEY (enrolment_id) REFERENCES demand_response_enrolment (id) ON DELETE CASCADE""",
            "ALTER TABLE demand_response_result DROP CONSTRAINT result_goes_with_its_enrolment",
        ),
    ]
