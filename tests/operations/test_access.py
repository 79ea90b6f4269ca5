import pytest

from asbc_stream import SettingsError
from asbc_stream.operations.access import Access
from tests.web.site import TOKEN

BEARER = {"Authorization": f"Bearer {TOKEN}"}


def verdict(access, path="/api/status", **headers):
    headers = {"Host": "127.0.0.1:7780"} | {k.replace("_", "-"): v for k, v in headers.items()}
    refusal = access.refusal(path, headers)
    return refusal.status if refusal else 200


@pytest.mark.parametrize("address", ["0.0.0.0:7780", "*:7780", "[::]:7780", "pdc.example:80"])
def test_beyond_loopback_needs_a_token(address):
    for token in (None, ""):
        with pytest.raises(SettingsError, match="needs a token"):
            Access(address, token)


@pytest.mark.parametrize(
    ("address", "token"), [("7780", None), ("a:99999", TOKEN), ("*:1", "short")]
)
def test_mistakes(address, token):
    with pytest.raises(SettingsError):
        Access(address, token)


def test_without_a_token_only_loopback_names_are_served():
    access = Access("localhost:7780", None)
    for host in ("127.0.0.1:7780", "localhost:9000", "[::1]:7780", "LOCALHOST"):
        assert verdict(access, Host=host) == 200
    for host in ("", "rebound.example:7780", "127.0.0.1.example", "192.0.2.1", "[::1"):
        assert verdict(access, Host=host) == verdict(access, "/", Host=host) == 403


def test_other_sites_are_refused_even_with_the_token():
    access = Access("*:7780", TOKEN)
    assert verdict(access, Origin="http://127.0.0.1:7780", **BEARER) == 200
    for origin in ("http://other.example", "null", "http://127.0.0.1:8000"):
        assert verdict(access, Origin=origin, **BEARER) == 403
    assert verdict(access, Sec_Fetch_Site="cross-site", **BEARER) == 403
    assert verdict(access, "/", Sec_Fetch_Site="cross-site") == 200  # a link to the page


def test_the_token_guards_everything_that_tells_of_streams():
    access = Access("*:7780", TOKEN, ["PDC.example"])
    for path in ("/api/status", "/api/export", "/metrics", "/anything"):
        assert verdict(access, path) == verdict(access, path, Authorization="Bearer é") == 401
        assert verdict(access, path, Host="pdc.example", **BEARER) == 200
    assert verdict(access, "/healthz") == verdict(access, "/page/app.js") == 200
    assert verdict(access, Host="192.0.2.1:7780", **BEARER) == 200
    assert verdict(access, Host="rebound.example", **BEARER) == 403
