"""A body that is cut short gets 400 from the real web server, and nothing of it is stored."""

import socket

from espi.models import Import, UsagePoint
from tests.support import processes
from tests.support.documents import HOUR, T0, nightly, point

ROOT = "/espi/1_1/resource"
CSRF = "a" * 32
TABLE = nightly(("M1", T0, HOUR, 1, "Wh")).encode()


def framings(body):
    """Each has all of a body that would do, and then fails to end."""
    chunked = b"Transfer-Encoding: chunked\r\n\r\n"
    chunk = b"%x\r\n%b\r\n" % (len(body), body)
    return {
        "no last chunk": chunked + chunk,
        "inside a chunk": chunked + b"%x\r\n%b" % (len(body) + 9, body),
        "before a chunk's end": chunked + chunk[:-2],
        "inside the trailer": chunked + chunk + b"0\r\n",
        "a size that is no number": chunked + chunk + b"zz\r\n",
        "short of its length": b"Content-Length: %d\r\n\r\n%b" % (len(body) + 9, body),
    }


def status_of(server, request, headers, framed):
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as peer:
        peer.sendall("\r\n".join([f"{request} HTTP/1.1", "Host: 127.0.0.1", *headers, ""]).encode() + framed)
        peer.shutdown(socket.SHUT_WR)
        return int(peer.makefile("rb").readline().split()[1])


def test_every_route_that_reads_a_body_answers_400(world, tmp_path):
    world.roster("A,M1,electricity,UTC,,")
    system, app = world.system(), world.app()
    holder = app.on_paper("A")
    own = system.feed("UsagePoint").entries[0].url.rpartition("/")[2]
    bearer = [f"Authorization: Bearer {system.token}"]
    form = ["Content-Type: application/x-www-form-urlencoded", f"Cookie: csrftoken={CSRF}"]
    multipart = ["Content-Type: multipart/form-data; boundary=B", f"Cookie: csrftoken={CSRF}"]
    credentials = f"grant_type=client_credentials&client_id={app.id}&client_secret={app.secret}".encode()
    routes = {
        "POST /oauth/token": (form, credentials),
        "POST /oauth/revoke": (form, credentials + b"&token=none"),
        "POST /oauth/register": (["Content-Type: application/json"], b'{"client_name": "Cut"}'),
        "POST /accounts/login/": (form, f"csrfmiddlewaretoken={CSRF}&login=a&password=b".encode()),
        "POST /admin/espi/import/add/": (
            multipart,
            b'--B\r\nContent-Disposition: form-data; name="kind"\r\n\r\nroster',
        ),
        f"POST {ROOT}/Import": (bearer, TABLE),
        f"POST {ROOT}/Batch/RetailCustomer/A/UsagePoint": (bearer, TABLE),
        f"POST {ROOT}/UsagePoint": (bearer, point().encode()),
        f"PUT {ROOT}/UsagePoint/{own}": (bearer, point().encode()),
        f"PUT {ROOT}/{app.information}": (bearer, system.get(app.information).content),
        f"PUT {ROOT}/Authorization/{holder.id}": (bearer, system.get(f"Authorization/{holder.id}").content),
        f"POST {ROOT}/Subscription": (bearer, point().encode()),
    }
    with processes.Server(processes.on_our_store(), tmp_path, "--only", "web") as server:
        answers = {
            (request, how): status_of(server, request, headers, framed)
            for request, (headers, body) in routes.items()
            for how, framed in framings(body).items()
        }
        assert {case: status for case, status in answers.items() if status != 400} == {}
        assert (Import.objects.filter(roster=False).count(), UsagePoint.objects.count()) == (0, 1)

        chunked = framings(credentials)["no last chunk"] + b"0\r\n\r\n"
        assert status_of(server, "POST /oauth/token", form, chunked) == 200
        whole = framings(TABLE)["no last chunk"] + b"0\r\n\r\n"
        assert status_of(server, f"POST {ROOT}/Import", bearer, whole) == 201
    assert "Traceback" not in server.log.read_text()
