import pytest

from alarmd.helpers.errors import Mistake
from alarmd.site import Site


def load(folder, text, encoding="utf-8"):
    (folder / "alarmd.toml").write_bytes(text.encode(encoding))
    return Site(folder).settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[web]\nlisen = 'x'", 'web: unknown key "lisen". Did you mean "listen"?'),
        ("[dc9]", 'unknown key "dc9". Did you mean "dc09"?'),
        ("timezone = 'UTC'", '"timezone" belongs under [site]'),
        ("policy = 'two-unit'", '"policy" belongs under [site]'),
        ("[site]\ntimezone = 'America/Chicgo'", 'Did you mean "America/Chicago"?'),
        ("[site]\npolicy = 'arrive first'", 'Did you mean "arrive-first"?'),
        ("[site]\nname = \u201cNorth\u201d", "straight quotes"),
        ("[web]\nlisten = 8470", "should be an address and port"),
        ("[database]\nurl = 'sqlite://'", "would lose every alarm"),
        (
            "[dc09]\nkeys = {1234 = '0123456789ABCDEF'}",
            'dc09.keys.1234: begin the key with "hex:" or "text:"',
        ),
        ("[dc09]\nkeys = {1234 = 'hex:0123456789ABCDEF'}", "and this is 8"),
        ("[dc09]\nkeys = {1234 = 'env:NO_SUCH_VARIABLE'}", "NO_SUCH_VARIABLE is not set"),
        ("[mqtt]", "mqtt.url: is required"),
        ("[mqtt]\nurl = 'mqtt://127.0.0.1:99999'", "mqtt.url"),
        ("[receiver]\nserial = 'x'", "double brackets"),
        ("[[receiver]]\nbaud = 1200", 'either "address" or "serial"'),
        ("[[panel]]\naccount = '1'\ncodes = {JC = 'pannic'}", 'Did you mean "panic"?'),
        ("[policy.call_types.panic]\npriorty = 0", 'policy.call_types.panic: unknown key "priorty"'),
        ("[policy]\ncad_number = '{seq}'", "cad_number needs"),
        ("[[cad]]\nurl = 'http://127.0.0.1/'\nsecret = 'whsec_!'", "base64"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(tmp_path, text, message):
    with pytest.raises(Mistake) as raised:
        load(tmp_path, text)
    assert message in str(raised.value)
    assert "0123456789ABCDEF" not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_saved_by_notepad_read_the_same(tmp_path, encoding):
    assert load(tmp_path, '[site]\r\nname = "École"\r\n', encoding).site.name == "École"


def test_an_empty_file_is_a_site_on_loopback_with_no_feeds(tmp_path):
    settings = load(tmp_path, "")
    assert (str(settings.web.listen), settings.section("dc09", dict)) == ("127.0.0.1:8470", None)


def test_a_secret_can_come_from_the_environment_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER", "mqtt://127.0.0.1:1")
    (tmp_path / "password").write_text("hunter22\n")
    mqtt = load(tmp_path, '[mqtt]\nurl = "env:BROKER"\npassword = "file:password"').section("mqtt", dict)
    assert (mqtt.broker, mqtt.password.get_secret_value()) == (("127.0.0.1", 1), "hunter22")
    assert "hunter22" not in repr(mqtt)
