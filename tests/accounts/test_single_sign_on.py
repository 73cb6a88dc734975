"""OpenID Connect, against npm's oidc-provider."""

import re
import socket
from concurrent.futures import ThreadPoolExecutor
from html import unescape

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import KeySet, RSAKey

from alarmd.accounts import manage
from alarmd.accounts.provider import Provider, ProviderFault, Refused, new_attempt, person_in
from alarmd.accounts.settings import OidcSettings
from alarmd.helpers.errors import Mistake
from alarmd.site import create_site
from alarmd.site.network import DIRECT
from tests.accounts.test_access import OPEN_TO_ALL, every_route, sign_in
from tests.accounts.test_rules import me, post, start_without_database
from tests.support.roles import call, fetch, journalled


def go_to_provider(browser, person, start="/sign-in/sso", drop=()):
    """Follows a browser's way there, and gives the address that it is sent back to."""
    reply = browser.get(start)
    while not (to := reply.headers.get("location", "")).startswith(f"{browser.base_url}"):
        if to:
            url = reply.url.join(to)
            for name in drop:
                url = url.copy_remove_param(name)
            reply = browser.get(url)
        elif "Campus ID" in reply.text:
            reply = browser.post(reply.url, data={"id": person})
        else:  # It signs the last person out first, by a form that sends itself.
            fields = dict(re.findall(r'name="(\w+)" value="([^"]*)"', reply.text))
            reply = browser.post(re.search('action="([^"]+)"', reply.text)[1], data=fields)
    return to


def single_sign_on(browser, person, **options):
    return browser.get(go_to_provider(browser, person, **options))


@pytest.fixture
def campus(make, provider):
    desk = make(provider.settings("record_failures = true"))
    provider.start(desk)
    return desk


def test_the_claim_gives_the_highest_role_and_no_mapped_role_means_no_entry(campus):
    with campus.client() as browser:
        assert ">Single sign-on</a>" in browser.get("/sign-in").text
        refusal = single_sign_on(browser, "student")
        assert refusal.status_code == 403 and "has a role here" in refusal.text
        assert browser.get("/api/v1/me").status_code == 401
        assert (
            single_sign_on(browser, "meg", start="/sign-in/sso?next=/history").headers["location"]
            == "/history"
        )
        assert me(browser) == {"name": "meg", "role": "admin", "operates": True}
        assert [single_sign_on(browser, name).status_code for name in ("student", "unknown")] == [403, 401]
        assert me(browser)["name"] == "meg"
        assert post(browser, "/api/v1/me/password", current="x", password="y" * 9).status_code == 409
    campus.advance(1)
    assert ("meg", "meg signed in by single sign-on, as admin.") in journalled(campus, "sign-ins")
    assert "student cannot sign in" in journalled(campus, "sign_in_failed")[0][1]


def test_an_answer_counts_once_in_the_browser_that_asked_and_only_if_the_provider_asked_afresh(campus):
    with campus.client() as browser, campus.client() as other:
        back = go_to_provider(browser, "ana")
        other.get("/sign-in/sso")
        assert other.get(back).status_code == 401
        before = httpx.Cookies(browser.cookies)
        assert [browser.get(back).status_code for _ in range(2)] == [303, 401]
        other.cookies = before
        assert "invalid_grant" in other.get(back).text
        # Without these, the provider hands back whoever signed in last.
        silent = single_sign_on(browser, "ben", drop=("prompt", "max_age"))
        assert silent.status_code == 503 and "auth_time" in silent.text


def test_two_people_never_share_a_name_in_the_record(campus):
    campus.add_user("ben")
    names = []
    for person in ("ana", "another-ana", "ben", "ana"):
        with campus.client() as browser:
            single_sign_on(browser, person)
            names.append(me(browser)["name"])
    assert names == ["ana", "Ana (sso)", "ben (sso)", "ana"]
    campus.advance(1)
    with pytest.raises(manage.Clash, match="single sign-on"):
        campus.add_user("ANA")


def test_it_works_with_no_database_and_the_sign_in_outlasts_the_provider_until_an_admin_ends_it(
    campus, provider
):
    campus.add_user("dana")
    with campus.client() as browser, campus.client() as other:
        with start_without_database(campus):
            assert single_sign_on(browser, "ana").status_code == 303
            provider.kill()
            campus.restart()
            assert me(browser)["name"] == "ana"
            down = other.get("/sign-in/sso")
            assert down.status_code == 503 and "cannot be reached" in down.text
            assert sign_in(other).status_code == 303
        me(browser)
        (ana,) = (each for each in fetch(campus, "sign-ins")["items"] if each["method"] == "sso")
        call(campus, f"sign-ins/{ana['id']}/end")
        assert browser.get("/api/v1/me").status_code == 401


def test_a_role_whose_mapping_is_removed_is_lost_and_the_desk_goes_on(campus):
    def change_settings(old, new):
        path = campus.folder / "alarmd.toml"
        path.write_text(path.read_text().replace(old, new))
        campus.restart()

    with campus.client() as meg, campus.client() as ana:
        single_sign_on(meg, "meg"), single_sign_on(ana, "ana")
        # Another group still gives the role, and she is not in it.
        change_settings("comms-managers", "chiefs")
        assert (me(meg)["role"], meg.get("/api/v1/sign-ins").status_code) == ("operator", 403)
        assert "due" not in me(ana)
        change_settings("dispatchers", "night-shift")
        assert [me(each)["due"] for each in (meg, ana)] == ["unmapped"] * 2
        assert [ana.get(path).status_code for path in ("/", "/history")] == [200, 403]
        assert (
            "role withdrawn"
            in campus.client(campus.add_token("root", "admin")).get("/setup/users/sign-ins").text
        )
        alarm = campus.press()
        assert post(ana, f"/api/v1/alarms/{alarm['id']}/acknowledge").status_code == 200
        assert ana.get("/history").status_code == 200
        assert meg.get("/api/v1/sign-ins").status_code == 403


def test_the_notice_comes_first_and_a_required_claim_is_required(make, provider):
    desk = make(provider.settings("cjis = true", 'require = { amr = "mfa" }'))
    provider.start(desk)
    with desk.client() as browser:
        browser.get("/sign-in")
        notice = browser.get("/sign-in/sso?accepted=1")
        assert notice.status_code == 200 and "restricted system" in notice.text
        accept = unescape(re.search('href="([^"]+)">I accept', notice.text)[1])
        assert [single_sign_on(browser, name, start=accept).status_code for name in ("ana", "meg")] == [
            403,
            303,
        ]
        assert "due" not in me(browser)
    open_routes = {route.path for route in every_route(desk.app.routes) if "sso" in route.path}
    assert open_routes - OPEN_TO_ALL == {"/sign-in/sso", "/sign-in/sso/callback"}


def test_a_provider_that_hangs_holds_up_no_local_sign_in(make, provider):
    desk = make(provider.settings())
    desk.add_user("dana")
    with ThreadPoolExecutor(12) as pool, desk.client() as browser:
        with socket.create_server(("127.0.0.1", provider.port)) as hung:
            waiting = [pool.submit(desk.http.get, "/sign-in/sso") for _ in range(12)]
            first, _ = hung.accept()
            assert sign_in(browser).status_code == 303
            assert not all(each.done() for each in waiting)
            first.close()
        assert {each.result().status_code for each in waiting} == {503}


def test_calls_to_the_provider_go_by_way_of_the_proxy(idle, doctor, provider):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor() as pool:

        def hear():
            with proxy.accept()[0] as link:
                return link.recv(1000)

        proxy.settimeout(30)
        heard = pool.submit(hear)
        site = idle(f'[network]\nproxy = "http://127.0.0.1:{proxy.getsockname()[1]}"\n{provider.settings()}')
        assert doctor(site.folder)["Single sign-on"].startswith("FAIL")
        assert heard.result().startswith(f"GET {provider.url}/.well-known/".encode())


def test_doctor_tries_the_secret_and_the_return_address(idle, doctor, provider):
    good, stranger = idle(provider.settings()), idle(provider.settings())
    wrong = idle(provider.settings(secret="another secret"))
    assert "cannot be reached" in doctor(good.folder)["Single sign-on"]
    provider.start(good, wrong)
    found = doctor(good.folder)
    assert found["Single sign-on"].startswith("ok") and found["Local accounts"].startswith("note")
    assert doctor(wrong.folder)["Single sign-on"].startswith("FAIL The provider refused this client")
    assert doctor(stranger.folder)["Single sign-on"].startswith("FAIL The provider refused to begin")


def oidc(**changes):
    given = {"issuer": "http://127.0.0.1:1", "client_id": "alarmd", "client_secret": "s"}
    return OidcSettings(**given | {"roles": {"desk": "operator"}} | changes)


@pytest.mark.parametrize(
    ("claim", "claims"),
    [
        ("groups", {"groups": "desk"}),
        ("groups", {"groups": [{"a": 1}, None, "desk"]}),
        ("realm_access.roles", {"realm_access": {"roles": ["desk"]}}),
        ("https://example.edu/roles", {"https://example.edu/roles": ["desk"]}),
    ],
)
def test_a_role_claim_is_read_in_each_shape_that_providers_use(claim, claims):
    assert person_in({"sub": "1", "email": "a@example.edu"} | claims, oidc(role_claim=claim))[1:3] == (
        "a@example.edu",
        "operator",
    )


def test_groups_left_out_for_their_number_are_explained():
    with pytest.raises(Refused, match="too many"):
        person_in({"sub": "1", "_claim_names": {"groups": "src1"}}, oidc())


def test_an_id_token_that_is_wrong_in_any_way_lets_nobody_in():
    """A real provider will not make these, so this one is a stand-in."""
    key, other_key = (RSAKey.generate_key(2048, {"kid": "k"}) for _ in range(2))
    attempt, issuer = new_attempt("http://127.0.0.1:2/"), oidc().issuer
    now = int(attempt.began)
    good = {"iss": issuer, "aud": "alarmd", "sub": "1", "nonce": attempt.nonce, "groups": ["desk"]}
    good |= {"iat": now, "auth_time": now, "exp": now + 600}
    ends = {name: f"{issuer}/{name}" for name in ("authorization_endpoint", "token_endpoint", "jwks_uri")}

    def identify(signer=key, **changes):
        token = {"id_token": jwt.encode({"alg": "RS256", "kid": "k"}, good | changes, signer)}
        answers = {"/token_endpoint": token, "/jwks_uri": KeySet([key]).as_dict(private=False)}
        transport = httpx.MockTransport(
            lambda request: httpx.Response(200, json=answers.get(request.url.path, {"issuer": issuer} | ends))
        )
        return Provider(oidc(), DIRECT, httpx.Client(transport=transport)).identify(attempt, "code")

    assert identify().role == identify(aud=["alarmd"]).role == "operator"
    for wrong in (
        {"signer": other_key},
        {"iss": "http://127.0.0.1:3"},
        {"aud": "another", "azp": "alarmd"},
        {"nonce": "another"},
        {"exp": now - 600},
        {"auth_time": now - 600},
        {"sub": ""},
    ):
        with pytest.raises(ProviderFault):
            identify(**wrong)


@pytest.mark.parametrize(
    ("issuer", "role", "said"),
    [("http://login.example.edu", "operator", "loopback only"), ("http://127.0.0.1:1", "sender", "'viewer'")],
)
def test_mistakes_in_the_section_are_named(tmp_path, issuer, role, said):
    text = f'[sign_in.oidc]\nissuer = "{issuer}"\nclient_id = "a"\nclient_secret = "b"\nroles.a = "{role}"'
    with pytest.raises(Mistake, match=said):
        create_site(tmp_path, text)
