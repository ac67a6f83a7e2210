"""Register, change, review: the only writers of an Application. Each commits an event with its change."""

import hashlib
import re
import ssl
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction

from espi.atom.content import plain
from espi.models.base import new_public_id
from oauth import addresses, consent, secrets, tokens
from oauth import scope as scopes
from oauth.models import AccessToken, Application, ApplicationEvent

Status, Event = Application.Status, ApplicationEvent.Kind
# What a customer sees or is sent to. Once an application is approved, a change to these waits for review.
REVIEWED = ("name", "redirect_uris", "description", "client_uri", "tos_uri", "policy_uri", "portal_uri")
REVIEWED += ("scope_selection_uri",)  # type: ignore[assignment]
FREE = ("contacts", "phone", "software_id", "software_version", "logo_uri", "notify_uri", "batch_uri")
FREE += ("delivers_in_bulk", "defers_bulk", "certificate_thumbprint")  # type: ignore[assignment]


class Invalid(Exception):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field, self.cause = field, cause


class NotAllowed(Exception):
    pass


class Credentials(NamedTuple):
    client_id: str
    client_secret: str
    registration_access_token: str
    signing_secret: str


def thumbprint(certificate: str) -> str:
    """The SHA-256 of a PEM certificate, or of one already given as its thumbprint."""
    if re.fullmatch(r"([0-9a-fA-F]{2}:?){32}|", certificate := certificate.strip()):
        return certificate.replace(":", "").lower()
    try:
        first = certificate[: certificate.index(ssl.PEM_FOOTER) + len(ssl.PEM_FOOTER)]
        return hashlib.sha256(ssl.PEM_cert_to_DER_cert(first)).hexdigest()
    except ValueError:
        raise ValidationError("it is neither a PEM certificate nor a SHA-256 thumbprint") from None


def _cleaned(name: str, value: Any) -> Any:
    if name in ("redirect_uris", "contacts"):
        values = value.split() if isinstance(value, str) else value
        if not isinstance(values, list) or len(values) > 20 or not all(isinstance(each, str) for each in values):
            raise ValidationError("it must be a list of at most 20")
        for each in values:
            (validate_email if name == "contacts" else addresses.for_browsers)(each)
        if name == "contacts" and max(map(len, values), default=0) > 254:
            raise ValidationError("an address is too long")
        if name == "redirect_uris" and not values:
            raise ValidationError("at least one is needed")
        return values if name == "contacts" else " ".join(values)
    field: Any = Application._meta.get_field(name)
    if not isinstance(value, type(field.get_default())):
        raise ValidationError("it is of the wrong type")
    if name == "certificate_thumbprint":
        return thumbprint(value)
    if isinstance(value, str):
        # One line, without the controls that would reorder the words around it.
        value = " ".join(re.sub("[\u202a-\u202e\u2066-\u2069]", "", plain(value)).split())
    if name == "name" and not value:
        raise ValidationError("it cannot be blank")
    return field.clean(value, None)


def checked(details: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for name, value in details.items():
        if name not in (*REVIEWED, *FREE):
            raise Invalid(name, "it is not the third party's to set")
        try:
            found[name] = _cleaned(name, value)
        except ValidationError as error:
            raise Invalid(name, " ".join(error.messages)) from error
    return found


def _locked(application: Application) -> Application:
    return Application.objects.select_for_update(no_key=True).get(pk=application.pk)


def register(
    details: Mapping[str, Any], *, actor: str, at: datetime, owner: Any = None, scope: str = "", vouched: bool = False
) -> tuple[Application, Credentials]:
    """A new application, in review. `vouched` says that staff gave its addresses."""
    fields = checked({"name": "", "redirect_uris": [], **details})
    secret, signing_secret = secrets.new_token(), secrets.new_signing_secret()
    with transaction.atomic():
        application = Application.objects.create(
            client_id=new_public_id(),
            client_secret=secret,
            client_type=Application.CLIENT_CONFIDENTIAL,
            authorization_grant_type=Application.GRANT_AUTHORIZATION_CODE,
            encrypted_client_secret=secrets.encrypt(secret),
            encrypted_signing_secret=secrets.encrypt(signing_secret),
            allowed_scope=_ceiling(scope),
            proven_batch_uri=fields.get("batch_uri", "") if vouched else "",
            user=owner,
            **fields,
        )
        # The toolkit dates it by the clock.
        Application.objects.filter(pk=application.pk).update(created=at)
        application.created = at
        changes = {name: [None, value] for name, value in fields.items() if value}
        application.events.create(kind=Event.REGISTERED, actor=actor, changes=changes, at=at)
        token = tokens.issue(AccessToken.Kind.REGISTRATION, application=application)
    return application, Credentials(application.client_id, secret, token, signing_secret)


def _ceiling(scope: str) -> str:
    try:
        asked = scopes.parse(scope)
    except scopes.BadScope as error:
        raise Invalid("scope", str(error)) from error
    blocks = asked.completed().blocks if asked.blocks else scopes.SUPPORTED
    return str(scopes.Scope(blocks, asked.history_length)) if scope.strip() else ""


def change(application: Application, details: Mapping[str, Any], *, actor: str, at: datetime) -> Application:
    fields = checked(details)
    with transaction.atomic():
        application = _locked(application)
        if application.status == Status.REVOKED:
            raise NotAllowed("the application is revoked")
        changes = {name: [getattr(application, name), value] for name, value in fields.items()}
        changes = {name: pair for name, pair in changes.items() if pair[0] != pair[1]}
        changes = {name: pair for name, pair in changes.items() if application.pending.get(name, pair[0]) != pair[1]}
        for name, (_, value) in changes.items():
            if name in REVIEWED and not application.in_sandbox:
                application.pending[name] = value
                application.review_requested_at = application.review_requested_at or at
            else:
                setattr(application, name, value)
        if changes:
            application.save()
            application.events.create(kind=Event.CHANGED, actor=actor, changes=changes, at=at)
    return application


def rotate(application: Application, which: str, *, actor: str, at: datetime) -> str:
    """Replaces one of `Credentials`, and gives the new one."""
    with transaction.atomic():
        application = _locked(application)
        if application.status == Status.REVOKED:
            raise NotAllowed("the application is revoked")
        held = AccessToken.objects.filter(application=application)
        if which == "signing_secret":
            new = secrets.new_signing_secret()
            application.encrypted_previous_signing_secret = application.encrypted_signing_secret
            application.encrypted_signing_secret, application.signing_secret_rotated_at = secrets.encrypt(new), at
        elif which == "client_secret":
            application.client_secret = new = secrets.new_token()
            application.encrypted_client_secret = secrets.encrypt(new)
            # Whoever had the old secret could have got these with it, and read the new one.
            held.filter(authorization=None, expires__lt=tokens.NEVER).delete()
        elif which == "registration_access_token":
            held.filter(kind=AccessToken.Kind.REGISTRATION).delete()
            new = tokens.issue(AccessToken.Kind.REGISTRATION, application=application)
        else:
            raise Invalid("secret", f"there is no {which}")
        application.save()
        application.events.create(kind=Event.ROTATED, actor=actor, reason=which.replace("_", " "), at=at)
    return new


def submit(application: Application, *, actor: str, at: datetime) -> None:
    with transaction.atomic():
        application = _locked(application)
        if application.status not in (Status.REVIEW, Status.ON_HOLD) or application.review_requested_at:
            raise NotAllowed("the application is approved, revoked or already waiting for review")
        application.review_requested_at = at
        application.save()
        application.events.create(kind=Event.SUBMITTED, actor=actor, at=at)


DECISIONS = {"approve": Event.APPROVED, "decline": Event.DECLINED, "hold": Event.HELD, "revoke": Event.REVOKED}


def version(application: Application) -> str:
    """Changes with whatever a reviewer judges."""
    seen = [getattr(application, name) for name in (*REVIEWED, "batch_uri", "status")]
    return secrets.checksum(repr([*seen, sorted(application.pending.items())]))


def review(
    application: Application,
    decision: str,
    *,
    actor: str,
    at: datetime,
    reason: str = "",
    scope: str | None = None,
    seen: str = "",
    withdrawn: bool = False,
) -> Application:
    """Staff's decision. `seen` is the `version` that they were shown."""
    with transaction.atomic():
        application = _locked(application)
        if application.status == Status.REVOKED:
            raise NotAllowed("the application is revoked, and must register again")
        if seen and seen != version(application):
            raise NotAllowed("the application changed while it was being reviewed; look at it again")
        changes, leaves_sandbox = {}, decision == "approve" and application.in_sandbox
        if decision == "approve":
            approved = application.pending | ({} if scope is None else {"allowed_scope": _ceiling(scope)})
            for name, value in approved.items():
                changes[name] = [getattr(application, name), value]
                setattr(application, name, value)
            application.status, application.proven_batch_uri = Status.PRODUCTION, application.batch_uri
            application.approved_at = application.approved_at or at
        elif decision == "decline" and application.in_sandbox:
            application.status = Status.REVIEW
        elif decision != "decline":
            application.status = Status.ON_HOLD if decision == "hold" else Status.REVOKED
        if decision != "hold":
            application.pending = {}
        application.review_requested_at, application.withdrawn = None, withdrawn
        application.save()
        application.events.create(kind=DECISIONS[decision], actor=actor, reason=plain(reason), changes=changes, at=at)
        if leaves_sandbox or decision == "revoke":
            by = consent.By.THIRD_PARTY if withdrawn else consent.By.UTILITY
            consent.revoke_all(application.authorizations.all(), by=by, at=at, actor=actor)
    return application


def withdraw(application: Application, *, at: datetime) -> None:
    if application.status != Status.REVOKED:
        review(application, "revoke", actor="third party", at=at, reason="Deleted by its owner.", withdrawn=True)
