import django.contrib.postgres.fields
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("delivery", "0002_any_door"),
        ("oauth", "0004_doors"),
        ("openadr", "0002_as_sent"),
        migrations.swappable_dependency(settings.OAUTH2_PROVIDER_ACCESS_TOKEN_MODEL),
        migrations.swappable_dependency(settings.OAUTH2_PROVIDER_APPLICATION_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Callback",
            fields=[
                (
                    "endpoint",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="delivery.endpoint",
                    ),
                ),
                ("subscription_id", models.TextField(db_index=True)),
                ("client_id", models.TextField()),
                ("version", models.CharField(max_length=8)),
                ("program_id", models.TextField(null=True)),
                (
                    "targets",
                    django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), default=list, size=None),
                ),
                (
                    "wanted",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), help_text="Such as 'EVENT CREATE'.", size=None
                    ),
                ),
                (
                    "says_verbs",
                    models.BooleanField(help_text="It named its operations POST and PUT, and is answered likewise."),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Notice",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("object_id", models.TextField(db_index=True)),
                ("operation", models.CharField(max_length=8)),
                ("program_id", models.TextField(null=True)),
                ("text", models.TextField(help_text="The object's JSON, whole but for any bearer tokens.")),
                ("subject", models.JSONField(help_text="What decides who may see it.")),
                (
                    "is_withdrawal",
                    models.BooleanField(default=False, help_text="For those from whom an update has hidden it."),
                ),
                (
                    "published_to",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(),
                        default=list,
                        help_text="The clients on whose topics it was put.",
                        size=None,
                    ),
                ),
                ("at", models.DateTimeField(db_index=True)),
            ],
        ),
        migrations.CreateModel(
            name="BrokerAccount",
            fields=[
                (
                    "application",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                    ),
                ),
                ("encrypted_password", models.TextField(help_text="The token, until the broker has it.")),
                (
                    "token",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to=settings.OAUTH2_PROVIDER_ACCESS_TOKEN_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Listener",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("version", models.CharField(max_length=8)),
                ("path", models.TextField(help_text="As in the route that names it, such as programs/ID/events.")),
                ("object_type", models.CharField(max_length=16)),
                ("program_id", models.TextField(default="")),
                ("ven_id", models.TextField(default="")),
                (
                    "application",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                        to_field="client_id",
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["object_type", "id"], name="openadr_listener_by_type")],
                "constraints": [
                    models.UniqueConstraint(fields=("application", "version", "path"), name="openadr_one_listener")
                ],
            },
        ),
    ]
