"""Every route and method, against every kind of caller."""

import re

import pytest
import requests
from django.urls import get_resolver
from drf_spectacular.validation import validate_schema
from lxml import etree

from tests.support import household, store
from tests.support.documents import usage
from tests.support.world import Client, url

UP = "Subscription/{Subscription}/UsagePoint/{UsagePoint}"
MINE = "RetailCustomer/{RetailCustomer}"
EDIT = {"POST": "", "PUT": "", "DELETE": ""}


def pair(prefix, name, reads, writes=EDIT):
    own = f"{prefix}{name}/{{{name.replace('ElectricPowerUsage', 'Usage')}}}"
    return {
        prefix + name: {"GET": reads} | {method: "" for method in writes if method == "POST"},
        own: {"GET": reads} | {method: "" for method in writes if method != "POST"},
    }


def expected():
    """Who besides the custodian may call: A access, C client, R registration, U upload."""
    table = {
        "": {"GET": "ACRU"},
        "ReadServiceStatus": {"GET": "CU"},
        "ServiceStatus": {"GET": "CU"},
        "ApplicationInformation": {"GET": "", "POST": ""},
        "ApplicationInformation/{ApplicationInformation}": dict.fromkeys(("GET", "PUT", "DELETE"), "R"),
        "Authorization": {"GET": "C"},
        "Authorization/{Authorization}": dict.fromkeys(("GET", "PUT", "DELETE"), "C"),
        "Subscription": {"GET": "A", "POST": "A"},
        "Subscription/{Subscription}": dict.fromkeys(("GET", "PUT", "DELETE"), "A"),
        "Batch/Subscription/{Subscription}": {"GET": "A", "POST": "A"},
        f"Batch/{UP}": {"GET": "A", "POST": "A"},
        f"Batch/{MINE}": {"GET": "A", "POST": "A"},
        f"Batch/{MINE}/UsagePoint": {"GET": "U", "POST": "U"},
        "Batch/Bulk/{Bulk}": {"GET": "C", "POST": "C"},
        "Batch/BulkRetailCustomerInfo/{Bulk}": {"GET": "C", "POST": "C"},
        "Import": {"POST": "U"},
        "Import/{Import}": {"GET": "U"},
        MINE: {"GET": "A"},
        **pair("", "ReadingType", "A"),
        **pair("", "LocalTimeParameters", "A", ["POST"]),
        **pair(f"{MINE}/", "LocalTimeParameters", "A", []),
    }
    point = "UsagePoint/{UsagePoint}/"
    beneath = dict.fromkeys(
        ("MeterReading", "UsageSummary", "ElectricPowerUsageSummary", "ElectricPowerQualitySummary"), point
    )
    for name, above in {"UsagePoint": "", **beneath, "IntervalBlock": point + "MeterReading/{MeterReading}/"}.items():
        table |= pair("Subscription/{Subscription}/" + above, name, "A", []) | pair(f"{MINE}/{above}", name, "")
        table |= pair(above, name, "A") | pair("", name, "A")
    chain = ["Customer", "CustomerAccount", "CustomerAgreement", "ServiceLocation"]
    depths = {name: depth for depth, name in enumerate(chain)} | {
        "ServiceSupplier": 3,
        "Meter": 4,
        "EndDevice": 4,
        "Statement": 0,
        "ProgramDateIdMappings": 0,
    }
    for name, depth in depths.items():
        writes = [] if name in ("EndDevice", "Statement", "ProgramDateIdMappings") else EDIT
        table |= pair(f"{MINE}/" + "".join(f"{each}/{{{each}}}/" for each in chain[:depth]), name, "A", writes) | pair(
            "", name, "", writes
        )
    return table


def served(patterns, prefix=""):
    for each in patterns:
        route = prefix + str(each.pattern)
        yield from served(each.url_patterns, route) if hasattr(each, "url_patterns") else [route]


def test_no_route_is_missing_from_the_table():
    routes = {
        route[len("espi/1_1/resource/") :].replace("<", "{").replace(">", "}")
        for route in served(get_resolver().url_patterns)
        if route.startswith("espi/")
    }
    assert routes == expected().keys()


@pytest.mark.case("OAD006", "OAD007", "OAD008", "OAD009", "OAD010", "RBK002", "RBK003", "RBK004", "MGA003", "MGT003")
def test_each_route_opens_to_the_right_caller_and_no_other(world):
    app, rival = world.app(), world.app("Rival")
    holder = app.on_paper(household.move_in(world, days=1))
    callers = {"A": holder, "C": app.client(), "R": app.registration, "U": world.system("upload"), "D": world.system()}
    outsiders = {
        "neighbour": app.on_paper(household.move_in(world, "bob", days=1)),
        "rival A": rival.on_paper("bob"),
        "rival C": rival.client(),
        "rival R": rival.registration,
    }
    ids = dict.fromkeys(("Subscription", "RetailCustomer", "Authorization"), holder.id) | {
        "Bulk": app.id,
        "ApplicationInformation": app.id,
    }
    ids |= dict.fromkeys(("EndDevice", "Statement", "ProgramDateIdMappings"), "none") | {
        "Import": world.load(usage([1]))["id"]
    }
    for each in reversed(holder.feed().entries + holder.feed(holder.said["customerResourceURI"]).entries):
        ids[each.name] = each.url.rpartition("/")[2]
    before = store.contents("espi_import", "custodian_traffic", "custodian_recentrequest", "oauth_disclosure")

    for route, methods in expected().items():
        path = route.format(**ids)
        # A zone is nobody's own.
        is_private = bool(re.search(r"\{(?!LocalTimeParameters)", route))
        for method in ("GET", "POST", "PUT", "DELETE"):
            # With this, even a permitted write changes nothing.
            harmless = {
                "data": "<broken" if method != "GET" else None,
                "headers": {"If-Match": '"stale"'} if method != "GET" else {},
            }
            for kind, client in (callers | outsiders).items():
                answer, where = client.request(method, path, **harmless), f"{method} {route} as {kind}"
                if method not in methods:
                    assert answer.status_code == 405, where
                elif (kind[-1] if kind != "neighbour" else "A") not in methods[method] + "D":
                    assert answer.status_code == 403, where
                elif kind in outsiders:
                    assert answer.status_code in (403, 404) or not is_private, where
                    assert holder.id not in answer.text, where
                    assert "alice" not in answer.text, where
                elif method == "GET":
                    assert answer.status_code == (404 if path.endswith("/none") else 200), where
                else:
                    assert answer.status_code in (400, 409, 412), where
            if method in methods:
                assert Client(None).request(method, path).status_code == 401
                assert Client("").request(method, path).status_code == (403 if method in ("PUT", "DELETE") else 401)
    assert store.contents("espi_import", "custodian_traffic", "custodian_recentrequest", "oauth_disclosure") == before


@pytest.mark.clause("RFC 5023", "8")
def test_the_service_document_lists_what_the_token_can_reach(world):
    app = world.app()
    for client, wanted in (
        (app.on_paper(household.move_in(world, days=1)), "Batch/Subscription"),
        (app.client(), "Batch/Bulk"),
        (app.registration, "ApplicationInformation"),
    ):
        root = etree.fromstring(client.get("/espi/1_1/resource").content)
        hrefs = root.xpath("//@href")
        assert any(wanted in href for href in hrefs)
        assert {client.get(href).status_code for href in hrefs} == {200}
        assert {"4.0", "4", "37"} <= set(root.xpath("//@term"))


def test_the_openapi_description_is_valid_and_has_every_route():
    described = requests.get(url("/openapi.json")).json()
    validate_schema(described)
    assert "Batch/Subscription/{Subscription}" in requests.get(url("/developers/reference/")).text
    assert {path.removeprefix("/espi/1_1/resource").lstrip("/") for path in described["paths"]} == {
        route for route in expected() if "ElectricPowerUsage" not in route
    } - {"ServiceStatus"}
