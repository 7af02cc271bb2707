import base64
import logging

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from odnow.model.errors import InputError
from odnow_cli.running.supervisor import serving
from odnow_service.config import Config
from odnow_service.proxies import is_proxied
from tests.live import Network, next_of

KEYS = {
    "admin_keys": "admin-secret",
    "feed_keys": "old-feed-secret, feed-secret",
    "read_keys": "read/+=secret",
}
HOLDERS = {"admin": "admin-secret", "feed": "feed-secret", "read": "read/+=secret"}
OPEN = {"/healthz", "/readyz"}


def roles_for(method, path):
    if path.endswith("/edits"):
        return ["feed", "read"]
    if path.endswith("/scenario") or (
        method != "get" and path.endswith(("/counts", "/incidents", "/extra-trips"))
    ):
        return ["feed"]
    return ["read"] if method == "get" or path.endswith("/what-if") else []


def test_every_route_takes_its_own_keys_and_no_others(start, caplog):
    caplog.set_level(logging.DEBUG, "odnow_service")
    url = start(**KEYS)
    with httpx.Client(base_url=url) as client:
        paths = client.get("/openapi.json").json()["paths"]
        assert len(paths) > 15
        for path, method in [(each, verb) for each in paths.keys() - OPEN for verb in paths[each]]:

            def status(header, method=method, path=path):
                where = path.format(
                    name="absent",
                    study_id="1",
                    what_if_id="1",
                    detector_id="1",
                    section_id="1",
                    day="2026-01-01",
                )
                return client.request(method, where, headers={"Authorization": header}).status_code

            for header in ("", "Bearer", "Bearer admin-secre", "Basic admin-secret", b"Bearer \xff"):
                assert status(header) == 401, (method, path)
            for role, key in HOLDERS.items():
                refused = status(f"Bearer {key}") in (401, 403)
                assert refused == (role not in ("admin", *roles_for(method, path))), (method, path, role)
        roles = [
            client.get("/v1/key", headers={"Authorization": f"Bearer {HOLDERS[role]}"})
            for role in ("admin", "read")
        ]
        assert [one.json()["roles"] for one in roles] == [["admin", "feed", "read"], ["read"]]
        assert all(client.get(path).is_success for path in OPEN)
        client.get("/v1/networks?key=admin-secret")
    logged = [vars(record) for record in caplog.records if record.name.startswith("odnow")]
    assert len(logged) > 100
    assert "secret" not in str(logged)


def test_the_stream_takes_a_read_key_as_a_header_or_a_subprotocol(start):
    url = Network(start(**KEYS), key="admin-secret").push().stream_url()

    def as_protocols(key):
        return ["odnow", "bearer." + base64.urlsafe_b64encode(key.encode()).decode().rstrip("=")]

    with connect(url, additional_headers={"Authorization": f"Bearer {HOLDERS['read']}"}) as stream:
        assert next_of("status", stream)["name"] == "fork"
    with connect(url, subprotocols=as_protocols(HOLDERS["read"])) as stream:
        assert stream.subprotocol == "odnow"
    for protocols, status in ((None, 401), (["bearer.a"], 401), (as_protocols("feed-secret"), 403)):
        with pytest.raises(InvalidStatus, match=str(status)), connect(url, subprotocols=protocols):
            pass


def test_without_keys_a_foreign_host_or_origin_is_refused(start):
    fork = Network(url := start()).push()
    for headers in ({"Host": "localhost:1"}, {"Host": "[::1]:1"}, {"Origin": url}):
        assert fork.get("status", headers=headers).status_code == 200
    for host in ("elsewhere.test", "localhost.elsewhere.test", "127.0.0.1.elsewhere.test", "[", ""):
        assert fork.get("status", headers={"Host": host}).status_code in (400, 403)
    for origin in ("http://elsewhere.test", "null", "http://127.0.0.1:1"):
        assert fork.post("counts", headers={"Origin": origin}).status_code == 403
        with pytest.raises(InvalidStatus, match="403"), connect(fork.stream_url(), origin=origin):
            pass


def test_other_origins_are_let_in_only_when_listed(start):
    page, other = {"Origin": "https://wall.test"}, {"Origin": "https://elsewhere.test"}
    listed = Network(start(cors_origins="https://wall.test")).push()
    assert listed.get("status", headers=page).headers["access-control-allow-origin"] == page["Origin"]
    assert listed.get("status", headers=other).status_code == 403
    unlisted = Network(start(**KEYS), key="admin-secret")
    assert "access-control-allow-origin" not in unlisted.get("status", headers=page).headers


@pytest.mark.parametrize(
    ("host", "settings"), [("0.0.0.0", {}), ("", {}), ("127.0.0.1", {"cors_origins": "*"})]
)
def test_without_keys_the_service_does_not_start_open_to_others(tmp_path, host, settings):
    with (
        pytest.raises(InputError, match=r"(?i)keys"),
        serving(Config(**settings), tmp_path / "data", host, 0),
    ):
        pass
    assert not (tmp_path / "data").exists()


def test_a_bad_setting_is_named_but_not_shown(monkeypatch):
    monkeypatch.setenv("ODNOW_READ_KEYS", "two secret words")
    monkeypatch.setenv("ODNOW_REDIS_URL", "http://:secret@store")
    with pytest.raises(InputError, match=r"ODNOW_REDIS_URL.*ODNOW_READ_KEYS") as raised:
        Config.read()
    assert "secret" not in str(raised.value)


def test_a_mistyped_setting_draws_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("ODNOW_ADMIN_KEY", "secret")
    monkeypatch.setenv("ODNOW_KEY", "secret")
    Config.warn_of_unknown_variables()
    assert [one.message for one in caplog.records if one.name.startswith("odnow")] == [
        "ODNOW_ADMIN_KEY is not a setting and was ignored; did you mean ODNOW_ADMIN_KEYS?"
    ]


@pytest.mark.parametrize("header", ["Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP"])
def test_a_proxy_is_known_by_its_headers(header):
    assert is_proxied({"type": "http", "headers": [(header.lower().encode(), b"127.0.0.1")]})


def test_under_a_prefix_a_proxy_may_take_it_off_or_leave_it_on(start):
    url = start(root_path="/traffic/od/")
    for base in (url, f"{url}/traffic/od"):
        fork = Network(base).push()
        asked = fork.post("variability", json={"start": "06:00", "end": "07:00"})
        assert asked.headers["location"] == f"/traffic/od/v1/networks/fork/variability/{asked.json()['id']}"
        assert "'/traffic/od/openapi.json'" in fork.get(f"{base}/docs").text
        assert f"--url {url}/traffic/od\n" in fork.json(f"{base}/openapi.json")["info"]["description"]
        assert fork.get(f"{base}/readyz").status_code == 200
    for path in ("odnow", "/a b", "/../x", "//elsewhere.test", "/v1", '/"><script>'):
        with pytest.raises(InputError, match=r"ODNOW_ROOT_PATH.*such as /odnow"):
            Config.read(root_path=path)
