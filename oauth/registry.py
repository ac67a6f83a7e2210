"""Register, change, review: the only writers of an Application. Each commits an event with its change."""

import hashlib
import re
import ssl
from collections.abc import Mapping, Set
from datetime import datetime
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction

from espi.atom.content import plain
from espi.models.base import new_public_id
from oauth import addresses, consent, doors, secrets, tokens
from oauth import scope as scopes
from oauth.models import AccessToken, Application, ApplicationEvent

Status = Application.Status
Event = ApplicationEvent.Kind
# What a customer sees or is sent to. Once an application is approved, a change to these waits for review.
REVIEWED = (
    "name",
    "redirect_uris",
    "description",
    "client_uri",
    "tos_uri",
    "policy_uri",
    "portal_uri",
    "scope_selection_uri",
)
FREE = (
    "contacts",
    "phone",
    "software_id",
    "software_version",
    "logo_uri",
    "notify_uri",
    "batch_uri",
    "delivers_in_bulk",
    "defers_bulk",
    "certificate_thumbprint",
)
_LONGEST_LIST = 20
_LONGEST_EMAIL = 254


class Invalid(Exception):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field = field
        self.cause = cause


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


def _listed(value: Any) -> list[str]:
    values = value.split() if isinstance(value, str) else value
    is_list = isinstance(values, list) and all(isinstance(each, str) for each in values)
    if not is_list or len(values) > _LONGEST_LIST:
        raise ValidationError(f"it must be a list of at most {_LONGEST_LIST}")
    return values


def _contacts(value: Any) -> list[str]:
    contacts = _listed(value)
    for each in contacts:
        validate_email(each)
        if len(each) > _LONGEST_EMAIL:
            raise ValidationError("an address is too long")
    return contacts


def _redirect_uris(value: Any) -> str:
    uris = _listed(value)
    if not uris:
        raise ValidationError("at least one is needed")
    for each in uris:
        addresses.for_browsers(each)
    return " ".join(uris)


def _cleaned(name: str, value: Any) -> Any:
    if name == "contacts":
        return _contacts(value)
    if name == "redirect_uris":
        return _redirect_uris(value)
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


def _create(fields: Mapping[str, Any], *, actor: str, at: datetime, **ours: Any) -> tuple[Application, str]:
    """An application in review, and its client secret. `ours` are the fields that are not the client's to set."""
    secret = secrets.new_token()
    application = Application.objects.create(
        client_id=ours.pop("client_id", None) or new_public_id(),
        client_secret=secret,
        client_type=Application.CLIENT_CONFIDENTIAL,
        encrypted_client_secret=secrets.encrypt(secret),
        encrypted_signing_secret=secrets.encrypt(secrets.new_signing_secret()),
        **fields,
        **ours,
    )
    # The toolkit dates it by the clock.
    Application.objects.filter(pk=application.pk).update(created=at)
    application.created = at
    changes = {name: [None, value] for name, value in fields.items() if value}
    application.events.create(kind=Event.REGISTERED, actor=actor, changes=changes, at=at)
    return application, secret


def _issue_registration_token(application: Application) -> str:
    return tokens.issue(AccessToken.Kind.REGISTRATION, application=application, scope=tokens.REGISTRATION_SCOPE)


def register(
    details: Mapping[str, Any], *, actor: str, at: datetime, owner: Any = None, scope: str = "", vouched: bool = False
) -> tuple[Application, Credentials]:
    """A new third party, in review. `vouched` says that staff gave its addresses."""
    fields = checked({"name": "", "redirect_uris": [], **details})
    with transaction.atomic():
        application, secret = _create(
            fields,
            actor=actor,
            at=at,
            user=owner,
            authorization_grant_type=Application.GRANT_AUTHORIZATION_CODE,
            allowed_scope=_ceiling(scope),
            proven_batch_uri=fields.get("batch_uri", "") if vouched else "",
        )
        token = _issue_registration_token(application)
    signing_secret = secrets.decrypt(application.encrypted_signing_secret)
    return application, Credentials(application.client_id, secret, token, signing_secret)


def register_imported(
    client_id: str, details: Mapping[str, Any], *, secret: str, checksum: str, file: str, actor: str, at: datetime
) -> Application:
    """A third party from another system, approved. With no `checksum` of its old secret it gets one of ours."""
    with transaction.atomic():
        application, _ = _create(
            checked(details),
            actor=actor,
            at=at,
            client_id=client_id,
            authorization_grant_type=Application.GRANT_AUTHORIZATION_CODE,
            status=Status.PRODUCTION,
            approved_at=at,
            imported_from=file,
        )
        application.events.update(reason=f"Imported from {file}, as approved.")
        # For the regulator's report. It is handed to no consumer, since nobody waits to hear of it.
        application.events.create(kind=ApplicationEvent.Kind.APPROVED, actor=actor, at=at, dispatched=True)
        if checksum:
            application.encrypted_imported_checksum = secrets.encrypt(checksum)
            application.encrypted_client_secret = secrets.encrypt(secret)
            application.save(update_fields=["encrypted_imported_checksum", "encrypted_client_secret"])
    return application


def add_former_bulk_ids(application: Application, bulk_ids: Set[str]) -> None:
    with transaction.atomic():
        application = _locked(application)
        if new := bulk_ids - {application.client_id, *application.former_bulk_ids}:
            application.former_bulk_ids += sorted(new)
            application.save(update_fields=["former_bulk_ids"])


def register_machine(
    name: str, *, door: str, role: str, actor: str, at: datetime, owner: Any = None
) -> tuple[Application, str]:
    """A new machine client of one door, in review, and its client secret."""
    roles = doors.named(door).roles
    if role not in roles:
        raise Invalid("role", f"the roles of the door {door} are: {', '.join(roles) or 'none'}")
    with transaction.atomic():
        return _create(
            checked({"name": name}),
            actor=actor,
            at=at,
            user=owner,
            authorization_grant_type=Application.GRANT_CLIENT_CREDENTIALS,
            door=door,
            role=role,
        )


def _ceiling(scope: str) -> str:
    """The most that an application may ask for, at any door. It is written in ESPI's grammar."""
    try:
        asked = scopes.parse(scope).in_seconds()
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
        changes = {}
        for name, value in fields.items():
            current = getattr(application, name)
            if value in (current, application.pending.get(name, current)):
                continue
            changes[name] = [current, value]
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
            application.encrypted_signing_secret = secrets.encrypt(new)
            application.signing_secret_rotated_at = at
        elif which == "client_secret":
            application.client_secret = new = secrets.new_token()
            application.encrypted_client_secret = secrets.encrypt(new)
            application.encrypted_imported_checksum = ""
            # Whoever had the old secret could have got these with it, and read the new one.
            held.filter(authorization=None, expires__lt=tokens.NEVER).delete()
        elif which == "registration_access_token":
            if application.is_machine:
                raise NotAllowed("a machine client has no registration token")
            held.filter(kind=AccessToken.Kind.REGISTRATION).delete()
            new = _issue_registration_token(application)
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


def _approve(application: Application, scope: str | None, at: datetime) -> dict[str, list[Any]]:
    """Accepts the changes that wait, and gives each field before and after."""
    approved = dict(application.pending)
    if scope is not None:
        approved["allowed_scope"] = _ceiling(scope)
    changes = {name: [getattr(application, name), value] for name, value in approved.items()}
    for name, value in approved.items():
        setattr(application, name, value)
    application.status = Status.PRODUCTION
    application.proven_batch_uri = application.batch_uri
    application.approved_at = application.approved_at or at
    return changes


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
        leaves_sandbox = decision == "approve" and application.in_sandbox
        changes = {}
        if decision == "approve":
            changes = _approve(application, scope, at)
        elif decision == "hold":
            application.status = Status.ON_HOLD
        elif decision == "revoke":
            application.status = Status.REVOKED
        elif application.in_sandbox:
            application.status = Status.REVIEW
        if decision != "hold":
            application.pending = {}
        application.review_requested_at = None
        application.withdrawn = withdrawn
        application.save()
        application.events.create(kind=DECISIONS[decision], actor=actor, reason=plain(reason), changes=changes, at=at)
        if leaves_sandbox or decision == "revoke":
            by = consent.By.THIRD_PARTY if withdrawn else consent.By.UTILITY
            consent.revoke_all(application.authorizations.all(), by=by, at=at, actor=actor)
    return application


def withdraw(application: Application, *, at: datetime) -> None:
    if application.status != Status.REVOKED:
        review(application, "revoke", actor="third party", at=at, reason="Deleted by its owner.", withdrawn=True)
