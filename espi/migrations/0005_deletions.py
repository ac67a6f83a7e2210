import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("espi", "0004_titles"),
    ]

    operations = [
        migrations.CreateModel(
            name="FirstZoneId",
            fields=[
                ("zone", models.CharField(max_length=64, primary_key=True, serialize=False)),
            ],
        ),
        migrations.CreateModel(
            name="Restore",
            fields=[
                (
                    "revision",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="espi.revision",
                    ),
                ),
                ("backed_up_at", models.DateTimeField(help_text="The store's clock in the backup.")),
            ],
        ),
        migrations.AddField(
            model_name="change",
            name="widened",
            field=models.BooleanField(db_default=False, help_text="That tenancy now reaches more of the meter's data."),
        ),
        migrations.AlterField(
            model_name="change",
            name="agreement_id",
            field=models.BigIntegerField(help_text="The one tenancy that it concerns; empty for any.", null=True),
        ),
        migrations.AlterField(
            model_name="change",
            name="resource",
            field=models.CharField(help_text="A name from the standard, or Move, Retention or Login.", max_length=32),
        ),
        migrations.CreateModel(
            name="QuietTenancy",
            fields=[
                (
                    "agreement",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="espi.customeragreement",
                    ),
                ),
                (
                    "revision",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        help_text="The last that did concern it.",
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="espi.revision",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Deletion",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("customer_id", models.BigIntegerField()),
                ("agreement_id", models.BigIntegerField(help_text="For whoever reads this tenancy.", null=True)),
                (
                    "authorization_id",
                    models.BigIntegerField(help_text="Or for this consent alone, which was narrowed.", null=True),
                ),
                ("usage_point_id", models.BigIntegerField()),
                ("path", models.TextField(help_text="From UsagePoint on.")),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                ("service", models.PositiveIntegerField(null=True)),
                ("reading_type", models.JSONField(null=True)),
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
            options={
                "indexes": [
                    models.Index(fields=["customer_id", "revision"], name="deletion_by_customer"),
                    models.Index(fields=["revision"], name="deletion_by_revision"),
                ],
            },
        ),
    ]
