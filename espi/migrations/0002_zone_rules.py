from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("espi", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="customeragreement",
            name="end_clock",
            field=models.BigIntegerField(help_text="Likewise for the end. Both follow the meter's zone.", null=True),
        ),
        migrations.AddField(
            model_name="customeragreement",
            name="start_clock",
            field=models.BigIntegerField(
                help_text="Where the start was given as a local date or time: that, as if it were UTC.", null=True
            ),
        ),
        migrations.AddField(
            model_name="intervalblock",
            name="by_clock",
            field=models.BooleanField(
                help_text="All its times were given as local times in the meter's zone; empty if not known.", null=True
            ),
        ),
        migrations.AddField(
            model_name="usagepoint",
            name="zone_rules",
            field=models.CharField(
                db_default="",
                help_text="The digest of the ZoneRules that its days follow; empty if not known.",
                max_length=16,
            ),
        ),
        migrations.CreateModel(
            name="ZoneRules",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("zone", models.CharField(max_length=64)),
                ("digest", models.CharField(help_text="Empty where the rules are not known.", max_length=16)),
                ("tzif", models.BinaryField()),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("zone", "digest"), name="zone_rules_once")],
            },
        ),
    ]
