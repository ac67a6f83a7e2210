"""The toolkit's models, each tied to the consent that it rests on. All hold hashes, never tokens."""

from django.conf import settings
from django.db import models
from oauth2_provider.models import AbstractAccessToken, AbstractGrant, AbstractIDToken, AbstractRefreshToken

from oauth.doors import ESPI
from oauth.models.authorizations import Authorization


class Grant(AbstractGrant):
    # A consent is a customer's, and a customer may have no login.
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    authorization = models.ForeignKey(Authorization, models.CASCADE, related_name="+")
    redirect_uri_was_sent = models.BooleanField(default=True)


class AccessToken(AbstractAccessToken):
    class Kind(models.TextChoices):
        ACCESS = "access"
        CLIENT = "client"
        REGISTRATION = "registration"
        CUSTODIAN = "custodian"
        UPLOAD = "upload"

    kind = models.CharField(max_length=16, choices=Kind)
    door = models.CharField(max_length=16, default=ESPI, db_default=ESPI, help_text="The only one that it opens.")
    # One for each authorization, so a refresh ends the token before it.
    authorization = models.OneToOneField(Authorization, models.CASCADE, null=True, related_name="access_token")
    name = models.CharField(max_length=256, blank=True, help_text="Which of the utility's systems holds it.")


class RefreshToken(AbstractRefreshToken):
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    authorization = models.ForeignKey(Authorization, models.CASCADE, related_name="+")


class IDToken(AbstractIDToken):
    """Unused. The toolkit's migrations work only if it is swapped with the rest."""
