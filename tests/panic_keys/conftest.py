import pytest

from alarmd.accounts import manage


def key_token(desk, device="P-301", name="booth"):
    token = manage.add_token(desk.store, name, "sender", desk.clock.now, device=device)
    desk.advance(0)
    return token


@pytest.fixture
def key(lite):
    """A client with the token of P-301, which has no other source."""
    with lite.client(key_token(lite)) as client:
        yield client


def post(client, device="P-301", **options):
    return client.post(
        "/api/v1/signals", json={"device": device, "condition": "panic"}, **options
    ).status_code
