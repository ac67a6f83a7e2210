"""What the program manager's pages share."""

from datetime import datetime
from typing import Any

from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.utils import formats, timezone
from django.utils.translation import gettext as _

from custodian.openadr import use
from custodian.openadr.models import FOR_EVER
from custodian.staff.records import Operation, Records


def when(moment: datetime | None, form: str = "D j M Y, H:i") -> str:
    if not moment or moment >= FOR_EVER:
        return _("No end")
    return formats.date_format(timezone.localtime(moment), form)


class OpenAdrRecords(Records):
    """Not even an administrator sees these until the utility uses OpenADR."""

    # Its `run` is given no row.
    creation: Operation | None = None

    def has_module_permission(self, request: Any) -> bool:
        return super().has_module_permission(request) and use.has_begun()

    def has_view_permission(self, request: Any, obj: Any = None) -> bool:
        return super().has_view_permission(request, obj) and use.has_begun()

    def has_add_permission(self, request: Any) -> bool:
        return bool(self.creation and request.user.has_perm(self.creation.permission) and use.has_begun())

    def add_view(self, request: Any, form_url: str = "", extra_context: Any = None) -> HttpResponse:
        if not (self.creation and self.has_add_permission(request)):
            raise PermissionDenied
        return self.perform(request, self.creation, None)

    def changelist_view(self, request: Any, extra_context: Any = None) -> HttpResponse:
        title = str(self.opts.verbose_name_plural).capitalize()
        return super().changelist_view(request, {"title": title})

    def shown(self, request: Any, row: Any) -> dict[str, Any]:
        """What the row's own template needs."""
        raise NotImplementedError

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        return super().render_change_form(request, context | self.shown(request, context["original"]), *args, **kwargs)
