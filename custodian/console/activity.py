"""An application's authorizations and its recent requests."""

from typing import Any, NamedTuple

from django.core.paginator import Paginator
from django.db.models import Exists, OuterRef
from django.http import HttpResponseBase
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.views.decorators.http import require_POST

from custodian.console.credentials import shown_once
from custodian.console.ownership import for_owner
from custodian.models import RecentRequest
from custodian.monitoring import traffic
from oauth import consent, matching, tokens
from oauth.models import Application, Authorization, RefreshToken

_PAGE_SIZE = 50


class _Row(NamedTuple):
    authorization: Authorization
    is_live: bool
    awaits_collection: bool
    why_empty: str


def _on_paper(application: Application) -> Any:
    """Consents that staff recorded or carried over, whose tokens nobody has collected."""
    beginnings = (consent.Event.GRANTED, consent.Event.CARRIED)
    recorded = application.authorizations.filter(events__kind__in=beginnings, events__by=consent.By.UTILITY)
    return recorded.filter(~Exists(RefreshToken.objects.filter(authorization=OuterRef("pk"))), ended_at=None)


@for_owner
def activity(request: Any, application: Application) -> HttpResponseBase:
    now = timezone.now()
    page = Paginator(application.authorizations.order_by("-pk"), _PAGE_SIZE).get_page(request.GET.get("page"))
    waiting = set(_on_paper(application).filter(pk__in=[each.pk for each in page]).values_list("pk", flat=True))
    rows = []
    for each in page:
        is_live = each.is_live(at=now)
        rows.append(_Row(each, is_live, each.pk in waiting, matching.why_empty(each) if is_live else ""))
    context = {
        "application": application,
        "page": page,
        "rows": rows,
        "recent": RecentRequest.objects.filter(application_id=application.pk).order_by("-at")[: traffic.RECENT],
    }
    return render(request, "console/activity.html", context)


@require_POST
@for_owner
def collect(request: Any, application: Application, public_id: str) -> HttpResponseBase:
    authorization = get_object_or_404(application.authorizations, public_id=public_id)
    if not _on_paper(application).filter(pk=authorization.pk).exists():
        raise consent.NotAllowed(_("its tokens have been collected, or it has ended"))
    consent.check_reach(application, authorization.customer)
    issued = tokens.issue_for(authorization, at=timezone.now())
    title = (
        _("Tokens for a consent that was carried over")
        if authorization.former_id
        else _("Tokens for a consent on paper")
    )
    return shown_once(request, application, title, issued)
