"""Who is to be told of what. `models` imports these, so that Django finds them."""

from django.contrib.postgres.fields import ArrayField
from django.db import models

from custodian.delivery.models import Endpoint
from oauth.models import AccessToken, Application


class Notice(models.Model):
    """One change to one object, kept once however many are owed it. Each delivery names it."""

    object_id = models.TextField(db_index=True)
    operation = models.CharField(max_length=8)
    program_id = models.TextField(null=True)
    text = models.TextField(help_text="The object's JSON, whole but for any bearer tokens.")
    subject = models.JSONField(help_text="What decides who may see it.")
    is_withdrawal = models.BooleanField(default=False, help_text="For those from whom an update has hidden it.")
    published_to = ArrayField(models.TextField(), default=list, help_text="The clients on whose topics it was put.")
    sandbox_ven = models.TextField(null=True, help_text="The one whose object it is, and whose room it takes.")
    at = models.DateTimeField(db_index=True)

    class Meta:
        indexes = [
            models.Index(
                fields=["sandbox_ven", "at"],
                name="openadr_notice_of_sandbox_ven",
                condition=models.Q(sandbox_ven__isnull=False),
            )
        ]


class Callback(models.Model):
    """One address of a subscription, and what it asks for. Its endpoint holds the address and the bearer token."""

    endpoint = models.OneToOneField(Endpoint, models.CASCADE, primary_key=True, related_name="+")
    subscription_id = models.TextField(db_index=True)
    client_id = models.TextField()
    version = models.CharField(max_length=8)
    program_id = models.TextField(null=True)
    targets = ArrayField(models.TextField(), default=list)
    wanted = ArrayField(models.TextField(), help_text="Such as 'EVENT CREATE'.")
    says_verbs = models.BooleanField(help_text="It named its operations POST and PUT, and is answered likewise.")


class Listener(models.Model):
    """A client has asked for the names of these topics. Nothing is published on topics that nobody has asked for."""

    application = models.ForeignKey(Application, models.CASCADE, to_field="client_id", related_name="+", db_index=False)
    version = models.CharField(max_length=8)
    path = models.TextField(help_text="As in the route that names it, such as programs/ID/events.")
    object_type = models.CharField(max_length=16)
    program_id = models.TextField(default="")
    ven_id = models.TextField(default="")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["application", "version", "path"], name="openadr_one_listener")]
        indexes = [models.Index(fields=["object_type", "id"], name="openadr_listener_by_type")]


class BrokerAccount(models.Model):
    """A client's account on the utility's own broker."""

    application = models.OneToOneField(Application, models.CASCADE, primary_key=True, related_name="+")
    # It may name a token that has gone, which is how a withdrawal is noticed.
    token = models.ForeignKey(
        AccessToken, models.DO_NOTHING, null=True, db_constraint=False, db_index=False, related_name="+"
    )
    encrypted_password = models.TextField(help_text="The token, until the broker has it.")
