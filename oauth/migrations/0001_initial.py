import uuid

import django.contrib.postgres.fields
import django.contrib.postgres.indexes
import django.db.models.deletion
import django.utils.timezone
import oauth2_provider.generators
import oauth2_provider.models
from django.conf import settings
from django.db import migrations, models

import espi.models.base
import oauth.addresses
import oauth.models.authorizations


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("espi", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Authorization",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("public_id", models.CharField(default=espi.models.base.new_public_id, editable=False, max_length=20)),
                ("scope", models.CharField(max_length=256)),
                ("requested_scope", models.TextField()),
                ("granted_at", models.DateTimeField(db_index=True)),
                ("ends_at", models.DateTimeField(help_text="When it lapses by itself.", null=True)),
                (
                    "ended_at",
                    models.DateTimeField(
                        db_index=True, help_text="When it was revoked, or found to have lapsed.", null=True
                    ),
                ),
                ("data_start", models.BigIntegerField(help_text="The publishedPeriod, in epoch seconds.", null=True)),
                ("data_end", models.BigIntegerField(null=True)),
                ("one_time", models.BooleanField(default=False)),
                ("opened_at", models.DateTimeField(help_text="Its grant, by the store's clock.")),
                ("widened_at", models.DateTimeField(help_text="When more of the past last came into view.", null=True)),
                ("updated_at", models.DateTimeField()),
                ("reminded", models.BooleanField(default=False, help_text="Of its present end.")),
                ("agreements", models.ManyToManyField(related_name="authorizations", to="espi.customeragreement")),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Application",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                (
                    "client_id",
                    models.CharField(
                        db_index=True,
                        default=oauth2_provider.generators.generate_client_id,
                        max_length=255,
                        unique=True,
                        verbose_name="client ID",
                    ),
                ),
                (
                    "redirect_uris",
                    models.TextField(
                        blank=True, help_text="Allowed URIs list, space separated", verbose_name="redirect URIs"
                    ),
                ),
                (
                    "post_logout_redirect_uris",
                    models.TextField(
                        blank=True,
                        default="",
                        help_text="Allowed Post Logout URIs list, space separated",
                        verbose_name="post logout redirect URIs",
                    ),
                ),
                (
                    "client_type",
                    models.CharField(
                        choices=[("confidential", "Confidential"), ("public", "Public")],
                        max_length=32,
                        verbose_name="client type",
                    ),
                ),
                (
                    "authorization_grant_type",
                    models.CharField(
                        choices=[
                            ("authorization-code", "Authorization code"),
                            ("urn:ietf:params:oauth:grant-type:device_code", "Device Code"),
                            ("implicit", "Implicit"),
                            ("password", "Resource owner password-based"),
                            ("client-credentials", "Client credentials"),
                            ("openid-hybrid", "OpenID connect hybrid"),
                        ],
                        max_length=44,
                        verbose_name="authorization grant type",
                    ),
                ),
                (
                    "client_secret",
                    oauth2_provider.models.ClientSecretField(
                        blank=True,
                        db_index=True,
                        default=oauth2_provider.generators.generate_client_secret,
                        help_text="Client secret for authentication",
                        max_length=255,
                        verbose_name="client secret",
                    ),
                ),
                ("hash_client_secret", models.BooleanField(default=True, verbose_name="hash client secret")),
                ("name", models.CharField(blank=True, max_length=255, verbose_name="name")),
                ("skip_authorization", models.BooleanField(default=False, verbose_name="skip authorization")),
                ("created", models.DateTimeField(auto_now_add=True, verbose_name="created")),
                ("updated", models.DateTimeField(auto_now=True, verbose_name="updated")),
                (
                    "algorithm",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("", "No OIDC support"),
                            ("RS256", "RSA with SHA-2 256"),
                            ("HS256", "HMAC with SHA-2 256"),
                        ],
                        default="",
                        max_length=5,
                        verbose_name="algorithm",
                    ),
                ),
                (
                    "allowed_origins",
                    models.TextField(
                        blank=True,
                        default="",
                        help_text="Allowed origins list to enable CORS, space separated",
                        verbose_name="allowed origins",
                    ),
                ),
                (
                    "registration_source",
                    models.CharField(
                        choices=[
                            ("manual", "Manual"),
                            ("dcr", "Dynamic Client Registration"),
                            ("cimd", "Client ID Metadata Document"),
                        ],
                        default="manual",
                        help_text="How this application was registered (manual, DCR per RFC 7591, or CIMD)",
                        max_length=32,
                        verbose_name="registration source",
                    ),
                ),
                (
                    "cimd_expires_at",
                    models.DateTimeField(
                        blank=True,
                        default=None,
                        help_text="When the cached Client ID Metadata Document should be re-fetched",
                        null=True,
                        verbose_name="CIMD expires at",
                    ),
                ),
                (
                    "status",
                    models.PositiveSmallIntegerField(
                        choices=[(1, "In review"), (2, "Approved"), (3, "On hold"), (4, "Revoked")], default=1
                    ),
                ),
                (
                    "allowed_scope",
                    models.CharField(blank=True, help_text="The most it may ask for; empty for all.", max_length=256),
                ),
                (
                    "pending",
                    models.JSONField(blank=True, default=dict, help_text="Changed fields that wait for review."),
                ),
                ("review_requested_at", models.DateTimeField(blank=True, null=True)),
                ("approved_at", models.DateTimeField(blank=True, null=True)),
                ("withdrawn", models.BooleanField(default=False, help_text="The third party deleted it.")),
                (
                    "description",
                    models.CharField(blank=True, max_length=256, verbose_name="What it does with the data"),
                ),
                ("contacts", models.JSONField(blank=True, default=list)),
                ("phone", models.CharField(blank=True, max_length=32, verbose_name="Phone")),
                ("software_id", models.CharField(blank=True, max_length=256)),
                ("software_version", models.CharField(blank=True, max_length=32)),
                (
                    "client_uri",
                    models.CharField(
                        blank=True, max_length=1024, validators=[oauth.addresses.for_browsers], verbose_name="Home page"
                    ),
                ),
                (
                    "logo_uri",
                    models.CharField(
                        blank=True, max_length=1024, validators=[oauth.addresses.for_browsers], verbose_name="Logo"
                    ),
                ),
                (
                    "tos_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_browsers],
                        verbose_name="Terms of service",
                    ),
                ),
                (
                    "policy_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_browsers],
                        verbose_name="Privacy policy",
                    ),
                ),
                (
                    "portal_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_browsers],
                        verbose_name="Start page for customers",
                    ),
                ),
                (
                    "scope_selection_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_browsers],
                        verbose_name="Scope selection page",
                    ),
                ),
                (
                    "notify_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_deliveries],
                        verbose_name="Notify address",
                    ),
                ),
                (
                    "batch_uri",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[oauth.addresses.for_deliveries],
                        verbose_name="Batch address",
                    ),
                ),
                (
                    "proven_batch_uri",
                    models.CharField(blank=True, help_text="Known to be the third party's own.", max_length=1024),
                ),
                (
                    "delivers_in_bulk",
                    models.BooleanField(default=False, verbose_name="Tell me of all customers at once"),
                ),
                (
                    "defers_bulk",
                    models.BooleanField(default=False, verbose_name="Answer Batch/Bulk with 202 and a notification"),
                ),
                (
                    "certificate_thumbprint",
                    models.CharField(blank=True, help_text="SHA-256, in hexadecimal.", max_length=64),
                ),
                ("encrypted_client_secret", models.TextField()),
                ("encrypted_signing_secret", models.TextField()),
                ("encrypted_previous_signing_secret", models.TextField(blank=True)),
                ("signing_secret_rotated_at", models.DateTimeField(blank=True, null=True)),
                (
                    "user",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="applications",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "permissions": [("review_application", "Can approve, hold and revoke applications")],
            },
        ),
        migrations.CreateModel(
            name="Subscription",
            fields=[
                (
                    "authorization",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="subscription",
                        serialize=False,
                        to="oauth.authorization",
                    ),
                ),
                (
                    "method",
                    models.CharField(
                        blank=True,
                        choices=[("notify", "Notify"), ("push", "Push"), ("pull", "Pull")],
                        help_text="Empty to follow the addresses.",
                        max_length=8,
                    ),
                ),
                ("daily", models.BooleanField(default=False)),
                (
                    "usage_point",
                    models.CharField(blank=True, help_text="The public id of one; empty for all.", max_length=20),
                ),
                ("published_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("updated_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.AddField(
            model_name="authorization",
            name="application",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="authorizations",
                to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
            ),
        ),
        migrations.AddField(
            model_name="authorization",
            name="customer",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="authorizations", to="espi.retailcustomer"
            ),
        ),
        migrations.CreateModel(
            name="AuthorizationEvent",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "confirmation_number",
                    models.CharField(
                        default=oauth.models.authorizations.new_confirmation_number, max_length=14, unique=True
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("granted", "Sharing started"),
                            ("changed", "Sharing changed"),
                            ("moved", "Sharing adjusted to a move"),
                            ("subscription", "Deliveries changed"),
                            ("expiring", "Sharing ends soon"),
                            ("revoked", "Sharing stopped"),
                            ("expired", "Sharing ended"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "by",
                    models.CharField(
                        choices=[
                            ("customer", "you"),
                            ("third party", "the company"),
                            ("utility", "the utility"),
                            ("clock", "the end date"),
                        ],
                        max_length=16,
                    ),
                ),
                ("actor", models.TextField(blank=True, help_text="The member of staff, or the command.")),
                ("note", models.TextField(blank=True)),
                ("terms", models.JSONField(help_text="The terms after it, as they were worded that day.")),
                ("at", models.DateTimeField()),
                ("dispatched", models.BooleanField(default=False, help_text="What it gives rise to is in the outbox.")),
                (
                    "authorization",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="events", to="oauth.authorization"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Disclosure",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField()),
                ("pushed", models.BooleanField()),
                ("personal", models.BooleanField(help_text="Personal details, not usage.")),
                ("parts", models.PositiveSmallIntegerField(help_text="Bits for readings, costs, summaries and so on.")),
                (
                    "usage_point_ids",
                    django.contrib.postgres.fields.ArrayField(base_field=models.BigIntegerField(), size=None),
                ),
                ("start", models.BigIntegerField(help_text="The period that was asked for and allowed.", null=True)),
                ("end", models.BigIntegerField(null=True)),
                ("updated_min", models.DateTimeField(help_text="Only what changed since then.", null=True)),
                ("resource", models.CharField(max_length=64)),
                ("correlation_id", models.CharField(max_length=128)),
                (
                    "authorization",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="disclosures",
                        to="oauth.authorization",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Grant",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("code", models.CharField(max_length=255, unique=True, verbose_name="code")),
                ("expires", models.DateTimeField(verbose_name="expires")),
                ("redirect_uri", models.TextField(verbose_name="redirect URI")),
                ("scope", models.TextField(blank=True, verbose_name="scope")),
                ("created", models.DateTimeField(auto_now_add=True, verbose_name="created")),
                ("updated", models.DateTimeField(auto_now=True, verbose_name="updated")),
                (
                    "code_challenge",
                    models.CharField(blank=True, default="", max_length=128, verbose_name="code challenge"),
                ),
                (
                    "code_challenge_method",
                    models.CharField(
                        blank=True,
                        choices=[("plain", "plain"), ("S256", "S256")],
                        default="",
                        max_length=10,
                        verbose_name="code challenge method",
                    ),
                ),
                ("nonce", models.CharField(blank=True, default="", max_length=255, verbose_name="nonce")),
                ("claims", models.TextField(blank=True, verbose_name="claims")),
                (
                    "resource",
                    oauth2_provider.models.ResourceJSONField(blank=True, default=list, verbose_name="resource"),
                ),
                ("redirect_uri_was_sent", models.BooleanField(default=True)),
                (
                    "application",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                        verbose_name="application",
                    ),
                ),
                (
                    "authorization",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="oauth.authorization"
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="IDToken",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("jti", models.UUIDField(default=uuid.uuid4, editable=False, unique=True, verbose_name="JWT Token ID")),
                ("expires", models.DateTimeField(verbose_name="expires")),
                ("scope", models.TextField(blank=True, verbose_name="scope")),
                ("created", models.DateTimeField(auto_now_add=True, verbose_name="created")),
                ("updated", models.DateTimeField(auto_now=True, verbose_name="updated")),
                (
                    "application",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                        verbose_name="application",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="%(app_label)s_%(class)s",
                        to=settings.AUTH_USER_MODEL,
                        verbose_name="user",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="AccessToken",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("token", models.TextField(verbose_name="token")),
                (
                    "token_checksum",
                    oauth2_provider.models.TokenChecksumField(
                        db_index=True, max_length=64, unique=True, verbose_name="token checksum"
                    ),
                ),
                ("expires", models.DateTimeField(verbose_name="expires")),
                ("scope", models.TextField(blank=True, verbose_name="scope")),
                (
                    "resource",
                    oauth2_provider.models.ResourceJSONField(blank=True, default=list, verbose_name="resource"),
                ),
                ("created", models.DateTimeField(auto_now_add=True, verbose_name="created")),
                ("updated", models.DateTimeField(auto_now=True, verbose_name="updated")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("access", "Access"),
                            ("client", "Client"),
                            ("registration", "Registration"),
                            ("custodian", "Custodian"),
                            ("upload", "Upload"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "name",
                    models.CharField(blank=True, help_text="Which of the utility's systems holds it.", max_length=256),
                ),
                (
                    "user",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="%(app_label)s_%(class)s",
                        to=settings.AUTH_USER_MODEL,
                        verbose_name="user",
                    ),
                ),
                (
                    "application",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                        verbose_name="application",
                    ),
                ),
                (
                    "authorization",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="access_token",
                        to="oauth.authorization",
                    ),
                ),
                (
                    "id_token",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="access_token",
                        to=settings.OAUTH2_PROVIDER_ID_TOKEN_MODEL,
                        verbose_name="ID token",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="RefreshToken",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("token", models.TextField(verbose_name="token")),
                (
                    "token_checksum",
                    oauth2_provider.models.TokenChecksumField(max_length=64, verbose_name="token checksum"),
                ),
                ("token_family", models.UUIDField(blank=True, editable=False, null=True, verbose_name="token family")),
                (
                    "resource",
                    oauth2_provider.models.ResourceJSONField(blank=True, default=list, verbose_name="resource"),
                ),
                ("created", models.DateTimeField(auto_now_add=True, verbose_name="created")),
                ("updated", models.DateTimeField(auto_now=True, verbose_name="updated")),
                ("revoked", models.DateTimeField(null=True, verbose_name="revoked")),
                (
                    "access_token",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="refresh_token",
                        to=settings.OAUTH2_PROVIDER_ACCESS_TOKEN_MODEL,
                        verbose_name="access token",
                    ),
                ),
                (
                    "application",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                        verbose_name="application",
                    ),
                ),
                (
                    "authorization",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="oauth.authorization"
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.AddField(
            model_name="accesstoken",
            name="source_refresh_token",
            field=models.OneToOneField(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="refreshed_access_token",
                to=settings.OAUTH2_PROVIDER_REFRESH_TOKEN_MODEL,
                verbose_name="source refresh token",
            ),
        ),
        migrations.CreateModel(
            name="ApplicationEvent",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("registered", "Registered"),
                            ("changed", "Changed"),
                            ("submitted", "Sent for review"),
                            ("approved", "Approved"),
                            ("declined", "Not approved"),
                            ("held", "Put on hold"),
                            ("revoked", "Revoked"),
                            ("rotated", "Secret replaced"),
                        ],
                        max_length=16,
                    ),
                ),
                ("actor", models.TextField()),
                ("reason", models.TextField(blank=True)),
                ("changes", models.JSONField(default=dict, help_text="Each changed field, before and after.")),
                ("at", models.DateTimeField(default=django.utils.timezone.now)),
                ("dispatched", models.BooleanField(default=False, help_text="What it gives rise to is in the outbox.")),
                (
                    "application",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="events",
                        to=settings.OAUTH2_PROVIDER_APPLICATION_MODEL,
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("dispatched", False)), fields=["id"], name="application_event_waiting"
                    )
                ],
            },
        ),
        migrations.AddIndex(
            model_name="authorization",
            index=models.Index(fields=["application", "id"], name="authorization_by_application"),
        ),
        migrations.AddIndex(
            model_name="authorization",
            index=models.Index(condition=models.Q(("ended_at", None)), fields=["ends_at"], name="authorization_by_end"),
        ),
        migrations.AddConstraint(
            model_name="authorization",
            constraint=models.UniqueConstraint(fields=("public_id",), name="oauth_authorization_public_id"),
        ),
        migrations.AddIndex(
            model_name="authorizationevent",
            index=models.Index(condition=models.Q(("dispatched", False)), fields=["id"], name="consent_event_waiting"),
        ),
        migrations.AddIndex(
            model_name="disclosure",
            index=models.Index(fields=["authorization", "-id"], name="disclosure_by_authorization"),
        ),
        migrations.AddIndex(
            model_name="disclosure",
            index=django.contrib.postgres.indexes.BrinIndex(fields=["at"], name="disclosure_by_time"),
        ),
        migrations.AddIndex(
            model_name="refreshtoken",
            index=models.Index(fields=["token_family"], name="oauth_refre_token_f_9588eb_idx"),
        ),
        migrations.AlterUniqueTogether(
            name="refreshtoken",
            unique_together={("token_checksum", "revoked")},
        ),
    ]
