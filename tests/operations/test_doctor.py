"""`alarmd init` and `alarmd doctor`."""

import json
import os
import re
import select
import socket
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import NullPool, create_engine, make_url

from alarmd.escalation import contacts
from alarmd.helpers.clock import system_clock
from alarmd.net import free_port
from alarmd.outbox import message
from alarmd.plugins import installed
from alarmd.site import Site
from alarmd.store import insert, tables
from tests.generator.conftest import (
    QUICK,
    field,  # noqa: F401 (a fixture)
)
from tests.repairs.test_repairs import inbox  # noqa: F401
from tests.support.desk import Client
from tests.support.outside import (
    cad,  # noqa: F401
    twilio,  # noqa: F401
)
from tests.support.pbx import Asterisk, block
from tests.support.peers import Mosquitto, make_certificate
from tests.support.waiting import until


@pytest.fixture
def idle(tmp_path):
    """A site that is not running."""
    sites = []

    def create(*arguments, **options):
        sites.append(Client(tmp_path / f"idle{len(sites)}", *arguments, **options))
        return sites[-1]

    yield create
    for site in sites:
        site._resources.close()


@pytest.fixture
def doctor(run):
    def examine(folder, *flags):
        """Each subject's worst finding. Every failure must come with its fix."""
        result = run("doctor", "--site", folder, *flags)
        found = re.findall(r"^(ok|note|FAIL) +(.+?): (.*)(\n +Fix: .+)?", result.stdout, re.MULTILINE)
        failures = [fix for state, _, _, fix in found if state == "FAIL"]
        assert all(failures) and result.returncode == bool(failures), result
        order = ("ok", "note", "FAIL").index
        return {
            subject: f"{state} {text}" for state, subject, text, _ in sorted(found, key=lambda f: order(f[0]))
        }

    return examine


def failing(findings):
    return {subject for subject, text in findings.items() if text.startswith("FAIL")}


@pytest.mark.parametrize("exists", ["0", "1"])
def test_a_dialplan_that_would_hide_a_listed_phones_wrong_number_is_named(idle, doctor, exists):
    with closing(Asterisk()) as pbx:
        pbx.variables = {"PJSIP_ENDPOINT(4101,context)": "towers", "DIALPLAN_EXISTS(towers,98)": exists}
        findings = doctor(idle(pbx.settings, devices="id,kind,extension\nCB-1,codeblue,4101\n").folder)
    assert findings["[ami]"].startswith("ok")
    assert ("raises no alarm" in findings.get("Dialplan towers", "")) == (exists == "0")


def test_init_leaves_every_feed_off_and_each_example_works_once_uncommented(run, tmp_path, monkeypatch):
    run("init", tmp_path, "--name", 'St. Mary\'s "$1" Campus', "--timezone", "America/Chicago")
    settings, path = Site(tmp_path).settings, tmp_path / "alarmd.toml"
    assert (settings.site.name, settings.zone.key) == ('St. Mary\'s "$1" Campus', "America/Chicago")
    assert not (
        settings.cad or settings.email or any(settings.section(n, object) for n in installed().sections)
    )
    make_certificate(tmp_path)
    text = re.sub(r"^# (?=\[|\w+ = )", "", path.read_text(), flags=re.MULTILINE)
    path.write_text(text.replace("fullchain", "cert").replace("privkey", "key"))
    for name in re.findall(r'env:(\w+)"', text):
        monkeypatch.setenv(name, "whsec_c2VjcmV0c2VjcmV0")
    settings = Site(tmp_path).settings
    assert settings.cad and settings.email and settings.twilio and settings.contacts.manager
    assert all(settings.section(n, object) for n in ("dc09", "receiver", "mqtt", "ami", "sip", "snmp"))


def test_init_turns_on_dc09_when_asked_and_makes_nothing_of_a_mistake(run, tmp_path):
    assert "address and port" in run("init", tmp_path / "a", "--dc09", "8471").stderr
    assert (
        'Did you mean "America/Chicago"' in run("init", tmp_path / "a", "--timezone", "America/Chicgo").stderr
    )
    assert not (tmp_path / "a").exists()
    run("init", tmp_path / "a", "--dc09", "127.0.0.1:9471")
    assert Site(tmp_path / "a").settings.section("dc09", object).listen == ("127.0.0.1", 9471)


def test_a_new_site_passes_and_is_left_as_it_was(run, doctor, tmp_path):
    run("init", tmp_path)
    path = tmp_path / "alarmd.toml"
    path.write_text(path.read_text().replace("8470", str(free_port())))
    before = sorted(tmp_path.iterdir())
    assert failing(doctor(tmp_path)) == set() and sorted(tmp_path.iterdir()) == before
    path.write_text("[wbe]")
    assert 'Did you mean "web"' in doctor(tmp_path)["Settings"]


def test_a_port_is_fine_in_this_sites_hands_and_a_failure_in_anothers(make_on_both, doctor):
    traps = free_port()
    desk = make_on_both(f'[snmp]\nlisten = "127.0.0.1:{traps}"\ncommunity = "c"\n')
    assert failing(doctor(desk.folder)) == set()
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        path = desk.folder / "alarmd.toml"
        path.write_text(path.read_text().replace(f':{traps}"', f':{other.getsockname()[1]}"'))
        findings = doctor(desk.folder)
    assert failing(findings) == {"[snmp]"} and "has changed since the server started" in findings["Settings"]


def test_each_fault_of_the_machine_is_named(idle, doctor, monkeypatch):
    site = idle('[backup]\nfolder = "unmounted/backups"\n')
    (site.folder / "secrets.toml").chmod(0o644)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1 << 20, total=1 << 36))
    site.store.close()
    (site.folder / "alarmd.db").write_text("not a database" * 99)
    with socket.create_server(("127.0.0.1", site.port)):
        assert failing(doctor(site.folder)) == {"Secrets", "Disk", "Database", "[web]", "Backups"}


def test_an_unreachable_postgresql_is_named_and_no_link_is_taken_from_another_node(run, doctor, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as receiver:
        (tmp_path / "alarmd.toml").write_text(
            f'[database]\nurl = "postgresql://u:hunter2@127.0.0.1:{free_port()}/x"\n'
            '[web]\nlisten = "127.0.0.1:0"\n'
            f'[[receiver]]\nname = "Main"\naddress = "127.0.0.1:{receiver.getsockname()[1]}"\n'
        )
        findings = doctor(tmp_path)
        assert failing(findings) == {"Database"} and "hunter2" not in str(findings)
        assert not select.select([receiver], [], [], 0)[0]


def test_listed_devices_whose_feed_is_off_are_named(idle, doctor):
    devices = (
        "id,kind,extension,source\nB-1,panic,,zigbee2mqtt:z/a\nCB-1,codeblue,4101,\n"
        "T-1,codeblue,,zenitel:127.0.0.2"
    )
    findings = doctor(idle(devices=devices).folder)
    assert failing(findings) == {"Buttons", "Phones", "Traps"} and "B-1" in findings["Buttons"]


def test_links_are_tried_when_no_server_holds_them(idle, doctor, field):  # noqa: F811
    generator, pbx, (master, line) = field.modbus(), Asterisk(), os.openpty()
    pbx.login_reply = block(Response="Error", ActionID="login", Message="Authentication failed")
    with socket.create_server(("127.0.0.1", 0)) as receiver, closing(pbx):
        receivers = {
            "Up": f'address = "127.0.0.1:{receiver.getsockname()[1]}"',
            "Down": f'address = "127.0.0.1:{free_port()}"',
            "Wired": f'serial = "{os.ttyname(line)}"',
            "Unplugged": 'serial = "/dev/no-such-port"',
        }
        settings = "".join(f'[[receiver]]\nname = "{name}"\n{route}\n' for name, route in receivers.items())
        devices = (
            f"id,kind,source\nG-1,generator,dse:{generator.address}\nG-2,generator,dse:127.0.0.1:{free_port()}/1\n"
            f"P-1,panic,moxa-e1200:127.0.0.1:{free_port()}/1/3\n"
        )
        findings = doctor(idle(QUICK + settings + pbx.settings, devices=devices).folder)
    os.close(master), os.close(line)
    assert failing(findings) == {"Down", "Unplugged", "G-2", "P-1", "[ami]"}
    assert (
        findings["Power equipment"] == "ok 1 of 2 sources answer."
        and "Authentication failed" in findings["[ami]"]
    )


def test_a_running_servers_links_are_left_alone_and_its_word_is_taken(make, doctor):
    with (
        socket.create_server(("127.0.0.1", 0)) as receiver,
        socket.create_server(("127.0.0.1", 0)) as controller,
        closing(Asterisk()) as pbx,
    ):
        desk = make(
            f'[[receiver]]\nname = "Up"\naddress = "127.0.0.1:{receiver.getsockname()[1]}"\n'
            f'[[receiver]]\nname = "Down"\naddress = "127.0.0.1:{free_port()}"\n'
            f"[polling]\ntimeout_seconds = 30\n{pbx.settings}",
            devices=f"id,kind,source\nG-1,generator,dse:127.0.0.1:{controller.getsockname()[1]}/1\n",
        )
        with receiver.accept()[0], controller.accept()[0]:
            until(lambda: desk.troubles("link_lost") and pbx.logins)
            findings = doctor(desk.folder)
            assert (select.select([receiver, controller], [], [], 0)[0], pbx.logins) == ([], 1)
    assert failing(findings) == {"Down"} and "running server" in findings["Up"]


def test_the_broker_is_tried_without_touching_the_sites_session(make, doctor, broker):
    desk = make(broker.settings + 'client_id = "north"\n')
    assert doctor(desk.folder)["[mqtt]"].startswith("ok")
    desk.stop()
    broker.publish("zigbee2mqtt/desk1", {"action": "emergency"})
    assert doctor(desk.folder)["[mqtt]"].startswith("ok")
    assert until(desk.start().emergencies)[0]["device"] == "P-101"


def test_a_broker_that_refuses_the_sign_in_is_named(idle, doctor, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        assert "not authorized" in doctor(idle(broker.settings).folder)["[mqtt]"]


def test_mail_cad_and_twilio_are_reached_and_sent_nothing_unless_asked(idle, doctor, inbox, cad, twilio):  # noqa: F811
    site = idle(inbox.settings + cad.settings + twilio.settings)
    with site.store.write() as connection:
        contacts.stored.save(
            connection, "c1", contacts.Contact(id="c1", name="Sergeant", mobile="202 555 0111")
        )
    findings = doctor(site.folder)
    assert [findings[name][:2] for name in ("CAD", "Email", "Text", "Voice")] == ["ok"] * 4
    assert (inbox.mails, cad.posts, twilio.records) == ([], [], {"Messages": [], "Calls": []})

    asked = ("cad", "Email=it@example.edu", "Text=sergeant", "Voice=nobody", "Pager")
    findings = doctor(site.folder, *(f"--send-test={each}" for each in asked))
    assert failing(findings) == {"Test of Voice", "Test of Pager"}
    assert [json.loads(body)["test"] for body in cad.bodies()] == [True]
    assert [mail["To"] for _, mail in inbox.mails] == ["it@example.edu"]
    assert ([text["to"] for text in twilio.records["Messages"]], twilio.records["Calls"]) == (
        ["+12025550111"],
        [],
    )


def test_a_dead_cad_or_mail_server_a_wrong_token_and_a_bad_template_are_named(idle, doctor, twilio):  # noqa: F811
    dead = f'[email]\nurl = "smtp://127.0.0.1:{free_port()}"\n[[cad]]\ntype = "file"\nfolder = "unmounted"\n'
    site = idle(twilio.settings.replace("not-a-real", "another") + dead)
    assert failing(doctor(site.folder)) == {"CAD", "Email", "Text", "Voice"}
    (site.folder / "cad.txt").write_text("{{ no_such_thing }}")
    with (site.folder / "alarmd.toml").open("a") as settings:
        settings.write('template = "cad.txt"\n')
    assert "no_such_thing" in doctor(site.folder)["CAD"]


@pytest.mark.parametrize("encoding", ["WIN1252", "SQL_ASCII"])
def test_a_postgresql_database_that_is_not_utf8_fails_and_the_remedy_works(
    idle, doctor, run, postgres, tmp_path, encoding
):
    good = postgres.new_database()
    bad = make_url(good).set(database=encoding.lower()).render_as_string(hide_password=False)
    with create_engine(good, isolation_level="AUTOCOMMIT", poolclass=NullPool).connect() as connection:
        connection.exec_driver_sql(
            f"CREATE DATABASE {encoding} ENCODING {encoding!r} LOCALE 'C' TEMPLATE template0"
        )
    folder = idle(database=bad).folder
    assert doctor(folder)["Database"].startswith(f"FAIL Its encoding is {encoding}")
    assert run("backup", "--site", folder).returncode == 0
    (folder / "alarmd.toml").write_text((folder / "alarmd.toml").read_text().replace(bad, good))
    assert run("restore", "--force", "--keep-settings", "--site", folder).returncode == 0
    assert doctor(folder)["Database"].startswith("ok PostgreSQL, in format")


def test_messages_that_wait_for_a_destination_that_is_gone_fail(idle, doctor):
    site = idle()
    with site.store.write() as connection:
        rows = [message(lane, None, "{}", system_clock()) for lane in ("Old CAD", "Email")]
        insert(connection, tables.outbox, rows)
    assert failing(doctor(site.folder)) == {"Old CAD"}


@pytest.mark.parametrize("left", [None, b""])
def test_a_database_that_has_gone_fails(idle, doctor, left):
    site = idle()
    site._resources.close()
    folder = site.folder
    for path in folder.glob("alarmd.db*"):
        path.unlink()
    if left is not None:
        (folder / "alarmd.db").write_bytes(left)
    assert "missing or empty" in doctor(folder)["Database"]
