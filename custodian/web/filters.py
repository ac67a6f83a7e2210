"""In every template, in place of Django's filter of the same name."""

from typing import Any

from django import template
from django.template import defaultfilters

from oauth import dates

register = template.Library()


@register.filter(expects_localtime=True, is_safe=False)
def date(value: Any, name: str = "DATE_FORMAT") -> str:
    return defaultfilters.date(value, dates.pattern_for(value, name))
