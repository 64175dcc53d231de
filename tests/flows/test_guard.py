"""Which requests our servers answer. Foreign names are only ever header values."""

import asyncio

import pytest
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import PlainTextResponse

from flows.orchestration.guard import guarded

PROXY = "https://prefect.test"
OWN = [
    {},
    {"origin": "http://127.0.0.1:4200", "sec-fetch-site": "same-origin"},
    {"host": "LOCALHOST:4200", "origin": "http://localhost:4200"},
    {"host": "localhost:9000", "origin": "http://localhost:9000"},  # a tunnel
    {"host": "[::1]:9000", "origin": "http://[::1]:9000"},
    {"host": "localhost", "origin": "http://localhost"},
    {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"},  # a link in an alert
]
FOREIGN = [
    {"origin": "https://site.test"},
    {"origin": "null"},
    {"origin": ""},
    {"origin": "http://127.0.0.1:4201"},
    {"origin": "http://localhost"},
    {"origin": "http://127.0.0.1:4200.site.test"},
    {"origin": f"{PROXY}.site.test"},
    {"origin": "http://prefect.test"},
    {"host": "site.test:4200"},
    {"host": "site.test:4200", "origin": "http://site.test:4200"},
    {"host": "localhost.site.test"},
    {"host": "127.0.0.1:4200@site.test"},
    {"host": "prefect"},
    {"host": ""},
    {"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"},
    {"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"},
    {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document", "origin": "https://site.test"},
]
THROUGH_THE_PROXY = [
    {"host": "prefect.test"},
    {"host": "prefect.test:443", "origin": PROXY},
    {"origin": PROXY},
]


async def weights(scope, receive, send):
    if scope["type"] == "websocket":
        await send({"type": "websocket.accept"})
    else:
        await PlainTextResponse("weights")(scope, receive, send)


def answers(headers, public_origin=None):
    """A request's status and a websocket's fate, at an application that admits any origin."""
    app = guarded(CORSMiddleware(weights, allow_origins=["*"]), public_origin)
    headers = {"host": "127.0.0.1:4200"} | headers
    encoded = [(key.encode(), value.encode()) for key, value in headers.items()]
    sent = []

    async def send(message):
        sent.append(message)

    for kind in ("http", "websocket"):
        asyncio.run(app({"type": kind, "method": "GET", "headers": encoded}, None, send))
    response, _, handshake = sent
    assert b"access-control-allow-origin" not in dict(response["headers"])
    return response["status"], handshake["type"]


@pytest.mark.parametrize("public_origin", [None, PROXY])
@pytest.mark.parametrize("headers", OWN, ids=str)
def test_the_user_is_answered(headers, public_origin):
    assert answers(headers, public_origin) == (200, "websocket.accept")


@pytest.mark.parametrize("public_origin", [None, PROXY])
@pytest.mark.parametrize("headers", FOREIGN, ids=str)
def test_other_pages_are_refused(headers, public_origin):
    assert answers(headers, public_origin) == (403, "websocket.close")


@pytest.mark.parametrize("headers", THROUGH_THE_PROXY, ids=str)
def test_a_proxy_is_answered_only_where_it_was_named(headers):
    assert answers(headers, PROXY) == (200, "websocket.accept")
    assert answers(headers) == (403, "websocket.close")
