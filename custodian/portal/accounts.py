"""Every page of the portal starts from the signed-in customer."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.auth.decorators import login_required
from django.http import Http404, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from custodian.portal import language
from custodian.portal.ownership import accounts_of

View = Callable[..., HttpResponseBase]


def for_customer(view: View) -> View:
    """Gives the view the account that the visitor has chosen, among those that their login opens."""

    @login_required
    @wraps(view)
    def with_customer(request: Any, **ids: str) -> HttpResponseBase:
        request.accounts = accounts_of(request.user)
        if not request.accounts:
            return render(request, "portal/no_account.html", status=403)
        language.follow(request, request.accounts)
        chosen = (each for each in request.accounts if each.public_id == request.session.get("account"))
        request.customer = next(chosen, request.accounts[0])
        return view(request, request.customer, **ids)

    return with_customer


@require_POST
@for_customer
def switch(request: Any, customer: Any) -> HttpResponseBase:
    if not any(each.public_id == request.POST.get("account") for each in request.accounts):
        raise Http404
    request.session["account"] = request.POST["account"]
    return redirect("home")
