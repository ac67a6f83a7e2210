from typing import Any

from django.contrib.auth.models import Group
from django.core.management import CommandParser
from django.db import transaction

from custodian.management import base
from custodian.staff.roles import ROLES


class Command(base.Command):
    help = "Creates a login for the staff site."

    def add_arguments(self, parser: CommandParser) -> None:
        base.add_login_arguments(parser)
        roles = [*(name.replace(" ", "-") for name in ROLES), "administrator"]
        parser.add_argument(
            "--role", action="append", required=True, choices=roles, help="May be given more than once."
        )

    def handle(self, *args: Any, **options: Any) -> None:
        user = base.new_login(options)
        user.is_staff = True
        user.is_superuser = "administrator" in options["role"]
        with transaction.atomic():
            user.save()
            user.groups.set(Group.objects.filter(name__in=[name.replace("-", " ") for name in options["role"]]))
        self.say({"username": user.username, "roles": " ".join(options["role"])})
