"""A small made-up protocol, to show all that a door needs: a grammar, words, paths, errors and routes."""

import re
from dataclasses import dataclass

from django.http import HttpResponse, JsonResponse
from django.urls import path
from django.utils import timezone

from custodian import urls
from custodian.web import bearer, doors
from custodian.web.problems import out_of_scope
from espi.feeds import usage
from espi.kinds import Kind
from espi.resources import Focus
from espi.selection import UNFILTERED
from oauth.doors import BadScope, Choice, ClientToken
from oauth.models import Disclosure

CHOICES = {
    "see:power": Choice("power", "Watch your power", frozenset({Kind.ELECTRICITY, Kind.ELECTRIC_USE, Kind.INTERVALS})),
    "see:gas": Choice("gas", "Watch your gas", frozenset({Kind.GAS, Kind.INTERVALS})),
    "set:lamp": Choice("lamp", "Switch the lamp on your meter"),
}
RIGHTS = {"planner": frozenset({"plan:read", "plan:write"}), "gadget": frozenset({"plan:read"})}


@dataclass(frozen=True)
class Words:
    words: frozenset[str]
    door = "hub"

    def __str__(self):
        return " ".join(sorted(self.words))

    @property
    def kinds(self):
        return frozenset(kind for word in self.words & CHOICES.keys() for kind in CHOICES[word].kinds)


class Hub(doors.Door):
    name = "hub"
    roles = tuple(RIGHTS)
    scopes_supported = tuple(CHOICES)
    paths = re.compile("(/hub/.*)")

    def refusal(self, request, problem):
        text = f"hub says no: {problem.detail}"
        return HttpResponse(text, status=problem.status, headers=problem.headers, content_type="text/plain")

    def recognises(self, text):
        return text.startswith(("see:", "set:", "plan:"))

    def parse(self, text):
        words = frozenset(text.split())
        if unknown := words - CHOICES.keys() - RIGHTS["planner"]:
            raise BadScope(f"the hub has no word {min(unknown)}")
        return Words(words)

    def is_within(self, scope, other):
        return scope.words <= other.words

    def choices(self, scope):
        return [choice for word, choice in CHOICES.items() if word in scope.words]

    def without(self, scope, withheld):
        return Words(scope.words - {word for word, choice in CHOICES.items() if choice.name in withheld})

    def disclosed(self, disclosure):
        return ["a glance at your meters"]

    def client_token(self, application, requested):
        if not application.is_machine:
            return super().client_token(application, requested)
        # As with OpenADR's clients, a scope is echoed whatever the role, and the role decides.
        return ClientToken(str(requested if requested.words else Words(RIGHTS[application.role])))


def glance(request):
    caller = bearer.admit(request, Hub.name)
    if not caller.selection:
        raise out_of_scope("this needs a customer's consent")
    Disclosure.objects.create(
        authorization_id=caller.selection.authorization_id,
        usage_point_ids=[each.id for each in caller.selection.usage_points()],
        at=timezone.now(),
        pushed=False,
        personal=False,
        parts=0,
        resource="glance",
    )
    blocks = usage.entries([[caller.selection]], Focus(frozenset({"IntervalBlock"})), UNFILTERED)
    return JsonResponse({"scope": caller.scope, "readings": sum(len(each.content.readings) for each in blocks)})


def plan(request):
    caller = bearer.admit(request, Hub.name)
    if caller.role != "planner":
        raise out_of_scope("only a planner plans")
    return JsonResponse({"role": caller.role, "scope": caller.scope})


def broken(request):
    raise RuntimeError


urlpatterns = [path("hub/glance", glance), path("hub/plan", plan), path("hub/broken", broken), *urls.urlpatterns]
handler400, handler403, handler404, handler500 = urls.handler400, urls.handler403, urls.handler404, urls.handler500
