"""Clients: making one, granting it targets, replacing its secret, and revoking it."""

from typing import Any

from django.contrib import admin
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from custodian.openadr import clients, publishing
from custodian.openadr.models import Client, Resource, Role, Subscription, Ven
from custodian.openadr.versions import CURRENT
from custodian.staff.openadr import forms
from custodian.staff.openadr.base import OpenAdrRecords
from custodian.staff.records import Done, Operation
from oauth import registry, secrets

_EVENTS_SHOWN = 20


def _with_secret(client: Client, secret: str, message: Any) -> Done:
    facts = {
        "client_id": (_("Client id"), client.pk),
        "client_secret": (_("Client secret"), secret),
        "signing_secret": (_("Webhooks are signed with"), secrets.decrypt(client.application.encrypted_signing_secret)),
        "vtn_url": (_("VTN address"), CURRENT.url.removesuffix("/")),
        "token_url": (_("Tokens from"), f"{CURRENT.url}auth/token"),
    }
    return Done(client, message, shown_once=facts)


def _create(row: None, said: dict[str, Any], actor: str) -> Done:
    client, secret = clients.make(**said, actor=actor, at=timezone.now())
    return _with_secret(client, secret, _("The client is made."))


def _replace_secret(client: Client, said: dict[str, Any], actor: str) -> Done:
    secret = clients.replace_secret(client, actor=actor, at=timezone.now())
    return _with_secret(client, secret, _("The old secret and its tokens have stopped working."))


def _granted(client: Client) -> list[str]:
    return Ven.objects.filter(owner=client.pk).values_list("targets", flat=True).first() or []


def _takes_targets(client: Client) -> bool:
    return client.role == Role.VEN and not client.is_revoked


def _grant(client: Client, said: dict[str, Any], actor: str) -> None:
    if not _takes_targets(client):
        raise registry.NotAllowed("only a VEN that is not revoked can be granted targets")
    publishing.grant(client, said["targets"], at=timezone.now())


@admin.register(Client)
class ClientAdmin(OpenAdrRecords):
    change_form_template = "staff/openadr/client.html"
    list_display = ("name", "kind", "standing")
    list_select_related = ("application",)
    ordering = ["-application__id"]
    found_by = ("pk", "application__name__icontains")
    fields = ("trust_callbacks",)
    creation = Operation("add", _("Create a client"), "openadr.add_client", _create, form=forms.ClientForm, once=True)
    operations = (
        Operation(
            "targets",
            _("Grant targets"),
            "openadr.change_ven",
            _grant,
            _("A VEN sees a program or an event that has targets only if it was granted one of them."),
            form=forms.GrantForm,
            initial=lambda row: {"targets": "\n".join(_granted(row))},
            applies=_takes_targets,
        ),
        Operation(
            "secret",
            _("Replace the secret"),
            "openadr.change_client",
            _replace_secret,
            _("The old secret stops working at once, and so do the tokens that it got."),
            applies=lambda row: not row.is_revoked,
            once=True,
        ),
        Operation(
            "revoke",
            _("Revoke"),
            "openadr.change_client",
            lambda row, said, actor: clients.revoke(row, actor=actor, at=timezone.now()),
            _("Its tokens and subscriptions end at once, for good. Its reports stay."),
            applies=lambda row: not row.is_revoked,
        ),
    )

    def get_queryset(self, request: Any) -> Any:
        return super().get_queryset(request).exclude(application__role=Role.SANDBOX_VEN)

    @admin.display(description=_("Name"))
    def name(self, row: Client) -> str:
        return str(row)

    @admin.display(description=_("Role"))
    def kind(self, row: Client) -> Any:
        return row.role.label

    @admin.display(description=_("Status"))
    def standing(self, row: Client) -> Any:
        return _("Active") if row.application.is_usable() else row.application.get_status_display()

    def shown(self, request: Any, row: Client) -> dict[str, Any]:
        resources = Resource.objects.filter(owner=row.pk)
        of_resources = {target for targets in resources.values_list("targets", flat=True) for target in targets}
        return {
            "standing": self.standing(row),
            "is_ven": row.role == Role.VEN,
            "targets": _granted(row),
            "resources": resources.count(),
            "targets_of_resources": sorted(of_resources),
            "subscriptions": Subscription.objects.filter(owner=row.pk).count(),
            "history": row.application.events.order_by("-pk")[:_EVENTS_SHOWN],
        }
