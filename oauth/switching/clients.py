"""Which application each of the table's clients is. One that is already here is never changed, or taken over."""

import hmac
from datetime import datetime

from oauth import imported_secrets, registry
from oauth.models import Application, ApplicationEvent
from oauth.switching.report import Report
from oauth.switching.table import Client

_CAUSES = {
    "name": "client_name is blank, or over 255 characters long",
    "redirect_uris": "redirect_uri must be https addresses without fragments, with spaces between them",
    "notify_uri": "notify_uri is not an http or https address",
}


def _has_its_secret(client: Client, application: Application) -> bool:
    return hmac.compare_digest(client.checksum, imported_secrets.checksum_of(application))


def _is_same(client: Client, application: Application) -> bool:
    if application.is_machine or application.in_sandbox:
        return False
    if _has_its_secret(client, application):
        return True
    if not application.imported_from or (client.checksum and application.encrypted_imported_checksum):
        return False
    # The file has no secret, or the application has one of ours by now. Two vendors may use the same client id.
    first = application.events.filter(kind=ApplicationEvent.Kind.REGISTERED).earliest("pk").changes
    details = registry.checked(client.details)
    return all(details[name] in (first[name][1], getattr(application, name)) for name in ("name", "redirect_uris"))


def settle(client: Client, report: Report, *, file: str, actor: str, at: datetime) -> Application | None:
    """The client's application, made if need be, and locked so that a revocation cannot pass its new consents by."""
    try:
        registry.checked(client.details)
    except registry.Invalid as invalid:
        report.refuse(_CAUSES[invalid.field], client.line)
        return None
    named = f"the client {report.shown(client.client_id)}"
    application = Application.objects.select_for_update(no_key=True).filter(client_id=client.client_id).first()
    if not application:
        report.applications["added"] += 1
        if not client.checksum:
            report.warn(f"{named} has no secret; staff can issue it a registration token, to get one", client.line)
        credentials = {"secret": client.secret, "checksum": client.checksum}
        return registry.register_imported(
            client.client_id, client.details, **credentials, file=file, actor=actor, at=at
        )
    if not _is_same(client, application):
        cause = (
            f"{named} is already an application here, {application.name!r}, and the row does not show it to be the same"
        )
        report.refuse(f"{cause}; give that one's present secret, or another client_id", client.line)
        return None
    report.applications["unchanged"] += 1
    if client.checksum and not _has_its_secret(client, application):
        report.warn(f"{named} has another secret by now, which stays", client.line)
    return application
