from typing import Any

import django.contrib.postgres.fields
from django.db import migrations, models

import espi.models.base

_LOOSE: dict[str, Any] = {"db_constraint": False, "db_index": False, "on_delete": models.DO_NOTHING}
_OWNED: dict[str, Any] = {"on_delete": models.CASCADE, "related_name": "enrolments"}


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("espi", "0006_facts_of_changes"),
        ("oauth", "0004_doors"),
        ("openadr", "0005_notices_of_the_sandbox"),
    ]

    operations = [
        migrations.CreateModel(
            name="Enrolment",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("program", models.ForeignKey(related_name="enrolments", to="openadr.program", **_LOOSE)),
                ("program_name", models.TextField(help_text="As customers were last shown it.")),
                (
                    "targets",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(),
                        default=list,
                        help_text="The program's, which its resource holds.",
                    ),
                ),
                ("customer", models.ForeignKey(to="espi.retailcustomer", **_OWNED)),
                ("agreement", models.ForeignKey(to="espi.customeragreement", **_OWNED)),
                ("usage_point", models.ForeignKey(to="espi.usagepoint", **_OWNED)),
                (
                    "authorization",
                    models.ForeignKey(
                        help_text="If through an aggregator.", null=True, to="oauth.authorization", **_OWNED
                    ),
                ),
                (
                    "ven",
                    models.ForeignKey(
                        help_text="The aggregator's, or the customer's own.",
                        null=True,
                        related_name="enrolments",
                        to="openadr.ven",
                        **_LOOSE,
                    ),
                ),
                ("resource", models.ForeignKey(null=True, related_name="+", to="openadr.resource", **_LOOSE)),
                ("resource_name", models.TextField(blank=True, help_text="What that VEN calls the meter.")),
                ("started_at", models.DateTimeField()),
                ("ended_at", models.DateTimeField(help_text="Exclusive. Empty while it lasts.", null=True)),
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
                        max_length=16,
                    ),
                ),
            ],
            options={
                "abstract": False,
                "indexes": [models.Index(fields=["program", "id"], name="enrolment_of_program")],
                "constraints": [
                    models.UniqueConstraint(fields=("public_id",), name="demand_response_enrolment_public_id"),
                    models.UniqueConstraint(
                        condition=models.Q(("ended_at", None)),
                        fields=("agreement", "program"),
                        name="one_enrolment_at_a_time",
                    ),
                ],
            },
        ),
    ]
