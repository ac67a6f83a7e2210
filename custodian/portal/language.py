"""A customer's language: the switch, and what their accounts remember for mail and for another browser."""

from collections.abc import Sequence
from typing import Any

from django.conf import settings
from django.db import transaction
from django.http import HttpResponseBase, HttpResponseRedirect
from django.utils import translation
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_POST

from custodian.portal.ownership import accounts_of
from custodian.web import errors, languages
from espi.models import RetailCustomer

# In the session: a choice that was made before signing in.
_WAITING = "chosen_language"


def _real(accounts: Sequence[RetailCustomer]) -> list[RetailCustomer]:
    """All developers share the sandbox's customers."""
    return [each for each in accounts if not each.sandbox]


def _remember_choice(accounts: Sequence[RetailCustomer], language: str) -> None:
    # One at a time: an import locks accounts in its own order, and each could wait for the other.
    for each in accounts:
        RetailCustomer.objects.filter(pk=each.pk, erased=False).update(chosen_language=language)
        each.chosen_language = language


def _remember_visit(accounts: Sequence[RetailCustomer], language: str) -> None:
    if not (stale := [each for each in accounts if each.visit_language != language]):
        return
    with transaction.atomic():
        found = RetailCustomer.objects.filter(pk__in=[each.pk for each in stale], erased=False)
        # A page does not wait for an import that holds the row. The next page will try again.
        free = found.select_for_update(no_key=True, skip_locked=True)
        RetailCustomer.objects.filter(pk__in=free.values("pk")).update(visit_language=language)
    for each in stale:
        each.visit_language = language


def follow(request: Any, accounts: Sequence[RetailCustomer]) -> None:
    """Settles the page's language, now that it is known whose page it is."""
    if not (accounts := _real(accounts)):
        return
    on_record = languages.first_offered(each.chosen_language for each in accounts)
    if chosen := request.session.pop(_WAITING, "") or on_record:
        if any(each.chosen_language != chosen for each in accounts):
            _remember_choice(accounts, chosen)
        request.chosen_language = chosen
    elif request.wished_language and not request.chosen_language:
        # A choice that only the browser's cookie holds may be that of its last user.
        _remember_visit(accounts, request.wished_language)
    translation.activate(chosen or request.wished_language or accounts[0].language)


def follow_link(request: Any, customer: RetailCustomer) -> None:
    """As `follow`, for a link in their mail. Whoever holds it may switch this page, and nothing is remembered."""
    on_record = languages.first_offered([customer.chosen_language])
    # A browser that nobody has set asks for English, so that does not outweigh the language of the mail.
    wished = request.wished_language if request.wished_language != settings.LANGUAGE_CODE else ""
    translation.activate(request.chosen_language or on_record or wished or customer.language)


def as_shown(request: Any) -> translation.override:
    """The language in which the posted form was read, though another tab may have switched since."""
    shown_in = languages.first_offered([request.POST.get("shown_in", "")])
    return translation.override(shown_in or translation.get_language())


@require_POST
def switch(request: Any) -> HttpResponseBase:
    language = request.POST.get("language", "")
    if language not in dict(settings.LANGUAGES):
        return errors.bad_request(request)
    request.chosen_language = language
    if request.user.is_authenticated:
        _remember_choice(_real(accounts_of(request.user)), language)
        request.session.pop(_WAITING, "")
    else:
        request.session[_WAITING] = language
    back = request.POST.get("next", "")
    is_ours = back.startswith("/") and back.isprintable() and url_has_allowed_host_and_scheme(back, allowed_hosts=None)
    return HttpResponseRedirect(back if is_ours else "/")
