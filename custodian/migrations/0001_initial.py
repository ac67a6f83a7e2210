import django.contrib.postgres.fields
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="CacheEntry",
            fields=[
                ("cache_key", models.CharField(max_length=255, primary_key=True, serialize=False)),
                ("value", models.TextField()),
                ("expires", models.DateTimeField(db_index=True)),
            ],
        ),
        migrations.CreateModel(
            name="RecentRequest",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("application_id", models.BigIntegerField()),
                ("at", models.DateTimeField()),
                ("method", models.CharField(max_length=8)),
                ("route", models.TextField()),
                ("status", models.PositiveSmallIntegerField()),
                ("milliseconds", models.PositiveIntegerField()),
                ("correlation_id", models.CharField(max_length=128)),
            ],
            options={
                "indexes": [models.Index(fields=["application_id", "-id"], name="request_by_application")],
            },
        ),
        migrations.CreateModel(
            name="Traffic",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("hour", models.DateTimeField()),
                ("door", models.CharField(help_text="api, oauth or pages.", max_length=16)),
                ("status_class", models.PositiveSmallIntegerField(help_text="2 for 2xx, and so on.")),
                ("requests", models.BigIntegerField()),
                ("seconds", models.FloatField(help_text="To the first byte, summed.")),
                (
                    "buckets",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(),
                        help_text="See `custodian.monitoring.traffic.BOUNDS`.",
                        size=None,
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("hour", "door", "status_class"), name="traffic_per_hour")
                ],
            },
        ),
    ]
