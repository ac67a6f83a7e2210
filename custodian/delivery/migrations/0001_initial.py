import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models

import espi.models.base


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("oauth", "0001_initial"),
        migrations.swappable_dependency(settings.OAUTH2_PROVIDER_APPLICATION_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Cursor",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField(help_text="Every revision up to this time is done.")),
                ("change_id", models.BigIntegerField(default=0, help_text="And the next one, up to this change.")),
                (
                    "swept_at",
                    models.DateTimeField(help_text="Shows that a scheduler and a worker are running.", null=True),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Delivery",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                (
                    "topic",
                    models.CharField(
                        choices=[
                            ("usage", "Usage data"),
                            ("customer", "Personal details"),
                            ("deletion", "Deletions"),
                            ("authorization", "Authorization"),
                            ("application", "Registration"),
                            ("test", "Test"),
                            ("receipt", "Receipt"),
                            ("review", "Outcome of a review"),
                            ("pause", "Notice of a pause"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "since",
                    models.DateTimeField(help_text="What changed from then on; empty for everything.", null=True),
                ),
                ("details", models.JSONField(default=dict)),
                ("key", models.TextField(blank=True, help_text="Messages of one key merge until one is first tried.")),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Waiting"),
                            ("delivered", "Delivered"),
                            ("failed", "Failed"),
                            ("dropped", "No longer owed"),
                        ],
                        default="pending",
                        max_length=16,
                    ),
                ),
                ("tries", models.PositiveSmallIntegerField(default=0)),
                ("created_at", models.DateTimeField(db_index=True, default=django.utils.timezone.now)),
                ("due_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "authorization",
                    models.ForeignKey(
                        help_text="Empty for all of them.",
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="oauth.authorization",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "deliveries",
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Attempt",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField()),
                ("address", models.TextField(blank=True)),
                ("http_status", models.PositiveSmallIntegerField(null=True)),
                ("outcome", models.TextField(blank=True)),
                ("milliseconds", models.PositiveIntegerField(null=True)),
                (
                    "delivery",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="attempts", to="delivery.delivery"
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Endpoint",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "kind",
                    models.CharField(
                        choices=[("notify", "Notify address"), ("push", "Batch address"), ("mail", "Mail")],
                        max_length=8,
                    ),
                ),
                (
                    "leased_until",
                    models.DateTimeField(
                        default=django.utils.timezone.now, help_text="One worker at a time sends to it."
                    ),
                ),
                ("failing_since", models.DateTimeField(null=True)),
                ("paused_at", models.DateTimeField(null=True)),
                (
                    "application",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="endpoints",
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                    ),
                ),
            ],
            options={
                "permissions": [("operate_endpoint", "Can test, resume and resend")],
            },
        ),
        migrations.AddField(
            model_name="delivery",
            name="endpoint",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="deliveries",
                to="delivery.endpoint",
            ),
        ),
        migrations.CreateModel(
            name="Tally",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("day", models.DateField()),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Waiting"),
                            ("delivered", "Delivered"),
                            ("failed", "Failed"),
                            ("dropped", "No longer owed"),
                        ],
                        max_length=16,
                    ),
                ),
                ("count", models.BigIntegerField()),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("day", "status"), name="tally_per_day")],
            },
        ),
        migrations.AddConstraint(
            model_name="endpoint",
            constraint=models.UniqueConstraint(
                fields=("application", "kind"), name="one_endpoint", nulls_distinct=False
            ),
        ),
        migrations.AddIndex(
            model_name="delivery",
            index=models.Index(
                condition=models.Q(("status", "pending")), fields=["endpoint", "due_at", "id"], name="delivery_due"
            ),
        ),
        migrations.AddIndex(
            model_name="delivery",
            index=models.Index(fields=["endpoint", "-id"], name="delivery_by_endpoint"),
        ),
        migrations.AddConstraint(
            model_name="delivery",
            constraint=models.UniqueConstraint(fields=("public_id",), name="delivery_delivery_public_id"),
        ),
        migrations.AddConstraint(
            model_name="delivery",
            constraint=models.UniqueConstraint(
                condition=models.Q(("tries", 0), models.Q(("key", ""), _negated=True)),
                fields=("endpoint", "key"),
                name="one_untried_per_key",
            ),
        ),
    ]
