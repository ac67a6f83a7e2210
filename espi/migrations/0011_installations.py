import django.contrib.postgres.constraints
import django.db.models.constraints
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import espi.models.base


class Migration(migrations.Migration):
    dependencies = [
        ("espi", "0010_programs"),
    ]

    operations = [
        migrations.CreateModel(
            name="Installation",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("meter", models.TextField(help_text="The utility's private number.")),
                ("installed", models.BigIntegerField(help_text="Epoch seconds; empty for all the past.", null=True)),
                (
                    "removed",
                    models.BigIntegerField(help_text="Epoch seconds, exclusive, if the roster has said.", null=True),
                ),
                (
                    "installed_clock",
                    models.BigIntegerField(help_text="As a CustomerAgreement's `start_clock`.", null=True),
                ),
                ("removed_clock", models.BigIntegerField(null=True)),
                (
                    "end",
                    models.BigIntegerField(
                        help_text="Its removal, or else when another meter came or it went on.", null=True
                    ),
                ),
                (
                    "meter_index",
                    models.PositiveIntegerField(default=0, help_text="How many meters stood there before it."),
                ),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
            ],
        ),
        migrations.AddField(
            model_name="meterreading",
            name="meter_index",
            field=models.PositiveIntegerField(
                db_default=0, default=0, help_text="For a register: that of its meter's Installation."
            ),
        ),
        migrations.AddField(
            model_name="usagepoint",
            name="sent",
            field=models.PositiveSmallIntegerField(db_default=0, default=0, help_text="Bits of `Sent`."),
        ),
        migrations.AddField(
            model_name="usagepoint",
            name="service_point",
            field=models.TextField(blank=True, db_default="", default="", help_text="The place's own number."),
        ),
        migrations.AddConstraint(
            model_name="usagepoint",
            constraint=models.UniqueConstraint(
                condition=models.Q(("service_point", ""), _negated=True),
                fields=("service_point",),
                name="one_usage_point_per_service_point",
            ),
        ),
        migrations.AddField(
            model_name="installation",
            name="revision",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                editable=False,
                on_delete=django.db.models.deletion.DO_NOTHING,
                related_name="+",
                to="espi.revision",
            ),
        ),
        migrations.AddField(
            model_name="installation",
            name="usage_point",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="installations", to="espi.usagepoint"
            ),
        ),
        migrations.AddIndex(
            model_name="installation",
            index=models.Index(fields=["meter"], name="installation_by_meter"),
        ),
        migrations.AddConstraint(
            model_name="installation",
            constraint=models.CheckConstraint(
                condition=models.Q(("installed__lte", models.F("end"))), name="installation_in_order"
            ),
        ),
        migrations.AddConstraint(
            model_name="installation",
            constraint=django.contrib.postgres.constraints.ExclusionConstraint(
                deferrable=django.db.models.constraints.Deferrable["DEFERRED"],
                expressions=[
                    (espi.models.base.Range("usage_point", "usage_point", models.Value("[]")), "&&"),
                    (espi.models.base.Range("installed", "end"), "&&"),
                ],
                name="one_meter_at_a_time",
            ),
        ),
    ]
