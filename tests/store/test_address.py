import pytest

from odnow.model.errors import InputError
from odnow.store.address import address_of
from odnow.store.config import StoreConfig


@pytest.mark.parametrize("scheme", ["redis", "rediss", "redis+sentinel"])
@pytest.mark.parametrize("password", ["sesame/open", "4711/sesame", "4711?sesame", "4711#sesame", "[sesame"])
def test_a_password_that_breaks_the_url_is_refused_with_the_remedy_and_never_shown(scheme, password):
    with pytest.raises(InputError, match=r"ODNOW_REDIS_URL: .*write / as %2F") as raised:
        StoreConfig.read(redis_url=f"{scheme}://odnow:{password}@store:6379/0")
    assert not any(part in str(raised.value) for part in ("sesame", "4711"))


@pytest.mark.parametrize(
    ("url", "fault"),
    [
        ("redis://store/odnow", "database's number"),
        ("redis://store?colour=blue", "option"),
        ("redis://store?socket_timeout=soon", "option"),
        ("rediss://store?ssl_ca_certs=absent.pem", "ssl_ca_certs"),
        ("redis+sentinel://one,two", "primary's name"),
        ("redis+sentinel://one,,two/odnow", "give the sentinels"),
    ],
)
def test_a_url_that_could_not_work_is_refused_at_the_start(url, fault):
    with pytest.raises(InputError, match=fault):
        StoreConfig.read(redis_url=url)


def test_an_escaped_password_and_one_with_an_at_sign_are_taken():
    for url in ("redis://:a%2F@b@store/2", "redis://store/2?password=a/@b", "unix://:a%2F@b@/run/s?db=2"):
        assert address_of(url).options.items() >= {"password": "a/@b", "db": 2}.items()


def test_sentinels_have_their_own_password_and_share_the_settings_of_tls():
    address = address_of(
        "rediss+sentinel://me:a%2F@b@one,[::1]:5000/main/3?sentinel_password=c&ssl_cert_reqs=none"
    )
    assert (address.sentinels, address.primary) == ((("one", 26379), ("::1", 5000)), "main")
    assert address.options.items() >= {"username": "me", "password": "a/@b", "db": 3}.items()
    assert address.sentinel_options == {
        "ssl": True,
        "ssl_cert_reqs": "none",
        "username": None,
        "password": "c",
    }
    assert "a/@b" not in repr(address)
