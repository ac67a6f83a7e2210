"""Where released names are now, so that a program written against a release still imports them.

It lies in the lowest layer because each of the three packages installs it. It imports nothing until it is asked.
"""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Nothing reads it now: a push of deletions is cut by its size.
DELETIONS_AT_ONCE = 200
# A row moves a whole module, or one `module:name`. A name's own row goes before its module's.
MOVED = {
    "custodian.api.door:A": "oauth.access:TokenKind.ACCESS",
    "custodian.api.door:C": "oauth.access:TokenKind.CLIENT",
    "custodian.api.door:D": "oauth.access:TokenKind.CUSTODIAN",
    "custodian.api.door:R": "oauth.access:TokenKind.REGISTRATION",
    "custodian.api.door:U": "oauth.access:TokenKind.UPLOAD",
    "custodian.api.limits": "custodian.web.limits",
    "custodian.api.management:ApplicationItem": "custodian.api.applications:ApplicationItem",
    "custodian.api.management:Applications": "custodian.api.applications:Applications",
    "custodian.api.management:AuthorizationItem": "custodian.api.authorizations:AuthorizationItem",
    "custodian.api.management:Authorizations": "custodian.api.authorizations:Authorizations",
    "custodian.api.management:SubscriptionItem": "custodian.api.subscriptions:SubscriptionItem",
    "custodian.api.management:Subscriptions": "custodian.api.subscriptions:Subscriptions",
    "custodian.api.oauth_endpoints": "custodian.web.oauth_endpoints",
    "custodian.api.problems": "custodian.web.problems",
    "custodian.api.publishing:CREATE": "custodian.api.operations:Operation.CREATE",
    "custodian.api.publishing:DELETE": "custodian.api.operations:Operation.DELETE",
    "custodian.api.publishing:READ": "custodian.api.operations:Operation.READ",
    "custodian.api.publishing:UPDATE": "custodian.api.operations:Operation.UPDATE",
    "custodian.api.publishing:batch": "custodian.api.operations:batch",
    "custodian.api.streaming": "custodian.web.streaming",
    "custodian.branding": "custodian.web.branding",
    "custodian.console.views": "custodian.console.applications",
    "custodian.console.views:MOST_APPLICATIONS": "custodian.console.joining:MOST_APPLICATIONS",
    "custodian.console.views:SignUp": "custodian.console.joining:SignUp",
    "custodian.console.views:View": "custodian.console.ownership:View",
    "custodian.console.views:activity": "custodian.console.activity:activity",
    "custodian.console.views:claim": "custodian.console.joining:claim",
    "custodian.console.views:collect": "custodian.console.activity:collect",
    "custodian.console.views:deliveries": "custodian.console.deliveries:deliveries",
    "custodian.console.views:for_owner": "custodian.console.ownership:for_owner",
    "custodian.console.views:home": "custodian.console.joining:home",
    "custodian.console.views:new": "custodian.console.joining:new",
    "custodian.console.views:operate": "custodian.console.deliveries:operate",
    "custodian.console.views:rotate": "custodian.console.credentials:rotate",
    "custodian.console.views:sandbox_token": "custodian.console.credentials:sandbox_token",
    "custodian.delivery.courier:due": "custodian.delivery.leases:due",
    "custodian.delivery.dispatch": "custodian.api.messages.subscribers",
    "custodian.delivery.dispatch:CHANGES_AT_ONCE": "custodian.delivery.consumers:CHANGES_AT_ONCE",
    "custodian.delivery.dispatch:DELETIONS_AT_ONCE": "espi.moved:DELETIONS_AT_ONCE",
    "custodian.delivery.dispatch:EVENTS_AT_ONCE": "custodian.delivery.consumers:EVENTS_AT_ONCE",
    "custodian.delivery.dispatch:Event": "oauth.consent:Event",
    "custodian.delivery.dispatch:MAIL": "custodian.web.receipts:MAIL",
    "custodian.delivery.dispatch:Touched": "custodian.api.messages.changes:Touched",
    "custodian.delivery.dispatch:agreements_deleted": "custodian.api.publishing:agreements_deleted",
    "custodian.delivery.dispatch:changes": "custodian.delivery.consumers:changes",
    "custodian.delivery.dispatch:events": "custodian.delivery.consumers:events",
    "custodian.delivery.dispatch:mark_swept": "custodian.delivery.consumers:mark_swept",
    "custodian.delivery.dispatch:run": "custodian.delivery.consumers:run",
    "custodian.delivery.leases:Job": "custodian.api.messages.jobs:Job",
    "custodian.delivery.leases:take": "custodian.api.messages.jobs:take",
    "custodian.delivery.mail": "custodian.web.mail",
    "custodian.delivery.messages": "custodian.api.messages.channels",
    "custodian.delivery.messages:data_url": "custodian.api.messages.notifications:data_url",
    "custodian.delivery.pushes": "custodian.api.messages.pushes",
    "custodian.delivery.pushes:BATCHES_A_PART": "custodian.api.messages.parts:BATCHES_A_PART",
    "custodian.delivery.pushes:Place": "espi.resources:Place",
    "custodian.delivery.requests": "custodian.api.messages.requests",
    "custodian.environment": "custodian.runtime.environment",
    "custodian.erasure": "oauth.erasure",
    "custodian.erasure:age_out": "espi.ingest.retention:age_out",
    "custodian.errors": "custodian.web.errors",
    "custodian.exports": "espi.feeds.exports",
    "custodian.forms": "custodian.web.forms",
    "custodian.housekeeping": "custodian.management.housekeeping",
    "custodian.middleware": "custodian.web.edge",
    "custodian.portal.sharing:PAGE": "custodian.portal.log:PAGE",
    "custodian.portal.signin:accounts_claimed": "custodian.portal.ownership:accounts_claimed",
    "custodian.runtime.postgresql.base:KEPT": "custodian.runtime.environment:DATABASE_CONNECTIONS",
    "custodian.runtime.postgresql.base:PATIENCE": "custodian.runtime.environment:DATABASE_PATIENCE",
    "custodian.uploads": "espi.ingest.uploads",
    "espi.sql:T": "espi.sql:Item",
    "oauth.consent:covers": "oauth.matching:covers",
    "oauth.tokens:client_uris": "custodian.api.protocol:client_uris",
    "oauth.tokens:uris": "oauth.resources:uris",
}
_OLD_MODULES = {old.partition(":")[0] for old in MOVED}


def _forward(module: ModuleType) -> None:
    """Makes the module answer for the names that have left it (PEP 562)."""

    def find(name: str) -> Any:
        if new_name := MOVED.get(f"{module.__name__}:{name}"):
            return pkgutil.resolve_name(new_name)
        new_module = MOVED.get(module.__name__)
        if new_module and name == "__all__":
            return [each for each in vars(import_module(new_module)) if not each.startswith("_")]
        if new_module and not name.startswith("__"):
            return getattr(import_module(new_module), name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _Gone(Loader):
    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


class _StillHere(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:
            spec.loader = _StillHere(name, spec.origin)
            return spec
        is_package = any(old.startswith(f"{name}.") for old in _OLD_MODULES)
        return ModuleSpec(name, _Gone(), is_package=is_package)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
