from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("delivery", "0001_initial"),
        ("oauth", "0003_reactivated_logins"),
        migrations.swappable_dependency(settings.OAUTH2_PROVIDER_APPLICATION_MODEL),
    ]

    operations = [
        # The one cursor was given its id by hand.
        migrations.RunSQL("SELECT setval(pg_get_serial_sequence('delivery_cursor', 'id'), 1)", migrations.RunSQL.noop),
        migrations.RemoveConstraint(
            model_name="endpoint",
            name="one_endpoint",
        ),
        migrations.AddField(
            model_name="cursor",
            name="application_position",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="cursor",
            name="consent_position",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="cursor",
            name="consumer",
            field=models.CharField(default="espi", max_length=32, unique=True),
        ),
        migrations.AddField(
            model_name="delivery",
            name="body",
            field=models.BinaryField(null=True),
        ),
        migrations.AddField(
            model_name="delivery",
            name="content_type",
            field=models.TextField(db_default=""),
        ),
        migrations.AddField(
            model_name="delivery",
            name="number",
            field=models.BigIntegerField(help_text="At an ordered endpoint, once it has first been sent.", null=True),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="encrypted_credential",
            field=models.TextField(db_default=""),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="ended_at",
            field=models.DateTimeField(help_text="Nothing more can be owed to it.", null=True),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="name",
            field=models.CharField(
                db_default="", help_text="Its door's id for it, where a client has many.", max_length=64
            ),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="next_number",
            field=models.BigIntegerField(db_default=0),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="ordered",
            field=models.BooleanField(
                db_default=False, help_text="Its messages are numbered, and none overtakes another."
            ),
        ),
        migrations.AddField(
            model_name="endpoint",
            name="url",
            field=models.TextField(db_default="", help_text="Empty where its channel keeps the address."),
        ),
        migrations.AlterField(
            model_name="delivery",
            name="topic",
            field=models.CharField(max_length=32),
        ),
        migrations.AlterField(
            model_name="endpoint",
            name="kind",
            field=models.CharField(max_length=32),
        ),
        migrations.AddIndex(
            model_name="delivery",
            index=models.Index(
                condition=models.Q(("body__isnull", False), ("status__in", ["pending", "failed"])),
                fields=["endpoint", "id"],
                name="delivery_in_line",
            ),
        ),
        migrations.AddConstraint(
            model_name="endpoint",
            constraint=models.UniqueConstraint(
                fields=("application", "kind", "name"), name="one_endpoint", nulls_distinct=False
            ),
        ),
    ]
