import django.contrib.postgres.constraints
import django.db.models.deletion
import django.db.models.functions.text
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models

import espi.models.base
import espi.models.customers


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Clock",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField()),
            ],
        ),
        migrations.CreateModel(
            name="Revision",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField(null=True, unique=True)),
            ],
        ),
        migrations.CreateModel(
            name="RetailCustomer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("account", models.CharField(max_length=256, null=True, unique=True)),
                ("name", models.CharField(blank=True, max_length=256)),
                ("email", models.EmailField(blank=True, max_length=254)),
                ("address", models.JSONField(default=dict, help_text="A StreetAddress, in the standard's words.")),
                (
                    "sandbox",
                    models.BooleanField(
                        default=False, help_text="Made up, for third parties to try their software on."
                    ),
                ),
                (
                    "erased",
                    models.BooleanField(
                        default=False, help_text="Only a blank is left, for ended authorizations to rest on."
                    ),
                ),
                (
                    "user",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="customer",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="ReadingType",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("content", models.JSONField(help_text="The standard's elements, by name.")),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="MeterReading",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("meaning", models.CharField(help_text="See `espi.codes.meaning`.", max_length=64)),
                ("interval", models.BigIntegerField(help_text="Seconds; see `espi.codes.interval_of`.")),
                (
                    "channel",
                    models.PositiveIntegerField(default=0, help_text="Tells apart series that are otherwise alike."),
                ),
                (
                    "source",
                    models.TextField(
                        blank=True, help_text="The last sender's name for it. A hint, never its identity."
                    ),
                ),
                (
                    "source_exponent",
                    models.SmallIntegerField(default=0, help_text="The scale of the last sender's numbers."),
                ),
                (
                    "longest",
                    models.BigIntegerField(default=0, help_text="Its longest reading, which bounds a search by time."),
                ),
                (
                    "reading_type",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="meter_reading", to="espi.readingtype"
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="IntervalBlock",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "meter_reading", "day", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("day", models.IntegerField(help_text="Local days since 1970.")),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField(help_text="Exclusive; at least a second after the last start.")),
                ("packed", models.BinaryField(help_text="See `espi.series.pack`.")),
                ("published_at", models.DateTimeField()),
                (
                    "meter_reading",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="blocks",
                        to="espi.meterreading",
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Import",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("by", models.TextField()),
                ("name", models.TextField()),
                ("sha256", models.CharField(blank=True, max_length=64)),
                ("options", models.JSONField(default=dict)),
                ("roster", models.BooleanField(default=False, help_text="It lists customers, not readings.")),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("waiting", "Waiting"),
                            ("stored", "Stored"),
                            ("checked", "Checked"),
                            ("refused", "Refused"),
                        ],
                        max_length=16,
                    ),
                ),
                ("report", models.JSONField(default=dict)),
                ("attempts", models.PositiveSmallIntegerField(default=0)),
                ("received_at", models.DateTimeField(db_index=True, default=django.utils.timezone.now)),
                ("finished_at", models.DateTimeField(null=True)),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Change",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("usage_point_id", models.BigIntegerField()),
                ("resource", models.CharField(help_text="A name from the standard, or Move.", max_length=32)),
                (
                    "agreement_id",
                    models.BigIntegerField(help_text="For a Move: the tenancy that lost this period.", null=True),
                ),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                ("deleted_path", models.TextField(null=True)),
                ("reading_type", models.JSONField(null=True)),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        to="espi.revision",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="UploadPart",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("data", models.BinaryField()),
                (
                    "upload",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="parts", to="espi.import"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="UsagePoint",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("reference", models.TextField(help_text="The utility's private meter or service point number.")),
                ("source", models.TextField(blank=True, help_text="The link by which Green Button files name it.")),
                ("listed", models.BooleanField(default=False, help_text="The utility has named it by its reference.")),
                ("service", models.PositiveIntegerField(help_text="ServiceKind; empty until a file tells.", null=True)),
                ("zone", models.CharField(max_length=64)),
                (
                    "zone_assumed",
                    models.BooleanField(
                        default=False, help_text="Nothing has named its zone, so it has the utility's."
                    ),
                ),
                ("sandbox", models.BooleanField(default=False)),
                (
                    "latest_revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        help_text="The last to touch it or anything beneath it.",
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="SupersededReadings",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("reading_type", models.JSONField()),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                ("packed", models.BinaryField()),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "usage_point",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="superseded", to="espi.usagepoint"
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="meterreading",
            name="usage_point",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="meter_readings",
                to="espi.usagepoint",
            ),
        ),
        migrations.CreateModel(
            name="ElectricPowerQualitySummary",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                (
                    "channel",
                    models.PositiveIntegerField(default=0, help_text="Tells apart summaries of the same period."),
                ),
                ("content", models.JSONField(help_text="The standard's elements, by name.")),
                ("superseded", models.JSONField(default=list, help_text="Its content before each correction.")),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "usage_point",
                    models.ForeignKey(
                        db_index=False, on_delete=django.db.models.deletion.CASCADE, to="espi.usagepoint"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="CustomerAgreement",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("start", models.BigIntegerField(help_text="Epoch seconds; empty for all the past.", null=True)),
                (
                    "end",
                    models.BigIntegerField(
                        help_text="Epoch seconds, exclusive; empty until the customer moves out.", null=True
                    ),
                ),
                ("number", models.CharField(blank=True, max_length=256)),
                (
                    "title",
                    models.CharField(
                        blank=True, help_text="What the customer's own file calls the meter.", max_length=256
                    ),
                ),
                ("address", models.JSONField(default=dict, help_text="The service address, as a StreetAddress.")),
                ("serial_number", models.CharField(blank=True, max_length=256)),
                (
                    "supplier",
                    models.CharField(blank=True, help_text="Where that is not the utility itself.", max_length=256),
                ),
                (
                    "customer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="agreements", to="espi.retailcustomer"
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "widened",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        help_text="The last to lengthen its period.",
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "usage_point",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="agreements", to="espi.usagepoint"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="UsageSummary",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now, editable=False)),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                (
                    "channel",
                    models.PositiveIntegerField(default=0, help_text="Tells apart summaries of the same period."),
                ),
                ("content", models.JSONField(help_text="The standard's elements, by name.")),
                ("superseded", models.JSONField(default=list, help_text="Its content before each correction.")),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        editable=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
                (
                    "usage_point",
                    models.ForeignKey(
                        db_index=False, on_delete=django.db.models.deletion.CASCADE, to="espi.usagepoint"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.AddIndex(
            model_name="retailcustomer",
            index=models.Index(django.db.models.functions.text.Lower("email"), name="customer_by_email"),
        ),
        migrations.AddConstraint(
            model_name="retailcustomer",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_retailcustomer_public_id"),
        ),
        migrations.AddConstraint(
            model_name="readingtype",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_readingtype_public_id"),
        ),
        migrations.AddIndex(
            model_name="intervalblock",
            index=models.Index(fields=["meter_reading", "revision"], name="block_by_revision"),
        ),
        migrations.AddIndex(
            model_name="import",
            index=models.Index(condition=models.Q(("status", "waiting")), fields=["id"], name="import_waiting"),
        ),
        migrations.AddConstraint(
            model_name="import",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_import_public_id"),
        ),
        migrations.AddIndex(
            model_name="change",
            index=models.Index(fields=["revision", "id"], name="change_by_revision"),
        ),
        migrations.AddIndex(
            model_name="usagepoint",
            index=models.Index(
                condition=models.Q(("source", ""), _negated=True), fields=["source"], name="usage_point_by_source"
            ),
        ),
        migrations.AddConstraint(
            model_name="usagepoint",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_usagepoint_public_id"),
        ),
        migrations.AddConstraint(
            model_name="usagepoint",
            constraint=models.UniqueConstraint(fields=("reference",), name="one_usage_point_per_reference"),
        ),
        migrations.AddConstraint(
            model_name="meterreading",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_meterreading_public_id"),
        ),
        migrations.AddConstraint(
            model_name="meterreading",
            constraint=models.UniqueConstraint(
                fields=("usage_point", "meaning", "interval", "channel"), name="one_series_per_meaning"
            ),
        ),
        migrations.AddConstraint(
            model_name="electricpowerqualitysummary",
            constraint=models.UniqueConstraint(
                fields=("public_id",), name="espi_electricpowerqualitysummary_public_id"
            ),
        ),
        migrations.AddConstraint(
            model_name="electricpowerqualitysummary",
            constraint=models.UniqueConstraint(
                fields=("usage_point", "start", "end", "channel"), name="electricpowerqualitysummary_per_period"
            ),
        ),
        migrations.AddConstraint(
            model_name="customeragreement",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_customeragreement_public_id"),
        ),
        migrations.AddConstraint(
            model_name="customeragreement",
            constraint=models.CheckConstraint(
                condition=models.Q(("start__lt", models.F("end"))), name="agreement_ends_after_start"
            ),
        ),
        migrations.AddConstraint(
            model_name="customeragreement",
            constraint=django.contrib.postgres.constraints.ExclusionConstraint(
                expressions=[
                    (espi.models.customers._Range("usage_point", "usage_point", models.Value("[]")), "&&"),
                    (espi.models.customers._Range("start", "end"), "&&"),
                ],
                name="one_tenant_at_a_time",
            ),
        ),
        migrations.AddConstraint(
            model_name="usagesummary",
            constraint=models.UniqueConstraint(fields=("public_id",), name="espi_usagesummary_public_id"),
        ),
        migrations.AddConstraint(
            model_name="usagesummary",
            constraint=models.UniqueConstraint(
                fields=("usage_point", "start", "end", "channel"), name="usagesummary_per_period"
            ),
        ),
    ]
