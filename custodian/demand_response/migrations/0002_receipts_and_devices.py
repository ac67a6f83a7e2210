import django.contrib.postgres.fields
import django.db.models.deletion
from django.db import migrations, models

import oauth.models.authorizations


class Migration(migrations.Migration):
    dependencies = [
        ("demand_response", "0001_initial"),
        ("espi", "0006_facts_of_changes"),
        ("oauth", "0004_doors"),
        ("openadr", "0005_notices_of_the_sandbox"),
    ]

    operations = [
        migrations.CreateModel(
            name="Device",
            fields=[
                (
                    "client",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="device",
                        serialize=False,
                        to="openadr.client",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Receipt",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "confirmation_number",
                    models.CharField(
                        default=oauth.models.authorizations.new_confirmation_number, max_length=14, unique=True
                    ),
                ),
                ("program_name", models.TextField()),
                ("company", models.TextField(blank=True, help_text="The aggregator, if any.")),
                ("meters", django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), size=None)),
                (
                    "ending",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("left", "You left the program."),
                            ("replaced", "You joined it in another way."),
                            ("revoked", "Sharing with the company stopped."),
                            ("expired", "Sharing with the company reached its end date."),
                            ("moved", "You no longer have this meter."),
                            ("merged", "The meter was on record twice. It stays in the program, once."),
                            ("erased", "Your account was erased."),
                            ("withdrawn", "The program is no longer offered in this way."),
                        ],
                        help_text="Empty for joining.",
                        max_length=16,
                    ),
                ),
                ("at", models.DateTimeField(help_text="When it took effect.")),
            ],
        ),
        migrations.AddField(
            model_name="enrolment",
            name="actor",
            field=models.TextField(
                blank=True, db_default="", help_text="Whoever recorded it, if it was given on paper."
            ),
        ),
        migrations.AddField(
            model_name="enrolment",
            name="in_feeds",
            field=models.BooleanField(db_default=False, default=False, help_text="ESPI serves it as it now stands."),
        ),
        migrations.AddIndex(
            model_name="enrolment",
            index=models.Index(fields=["resource"], name="enrolment_of_resource"),
        ),
        migrations.AddIndex(
            model_name="enrolment",
            index=models.Index(condition=models.Q(("in_feeds", False)), fields=["id"], name="enrolment_not_in_feeds"),
        ),
        migrations.AddField(
            model_name="device",
            name="customer",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="devices", to="espi.retailcustomer"
            ),
        ),
        migrations.AddField(
            model_name="receipt",
            name="customer",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="enrolment_receipts", to="espi.retailcustomer"
            ),
        ),
    ]
