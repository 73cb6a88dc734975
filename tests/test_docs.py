"""The manual's links lead somewhere, its settings load, and its commands exist."""

import base64
import re
import textwrap
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from adapters.generator.profiles import Profile as PowerProfile
from adapters.panic.button_profiles import Profile as ButtonProfile
from adapters.traps.profiles import Profile as TrapProfile
from alarmd.cli import build
from alarmd.plugins import installed
from alarmd.site.settings import load_settings
from tests.support.network import PrivateCa

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
# An example that is not settings is known by a key that only it has.
PROFILES = {"example": ButtonProfile, "traps": TrapProfile, "sourced": PowerProfile}
EXAMPLES = [
    pytest.param(textwrap.dedent(text), id=f"{path.stem}-{number}")
    for path, page in PAGES.items()
    for number, (language, text) in enumerate(FENCED.findall(page))
    if language == "toml" and "[build-system]" not in text
]


def anchors(path):
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", PAGES[path]), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links():
    for page, text in PAGES.items():
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCED.sub("", text)):
            name, _, anchor = link.partition("#")
            yield f"{page.name}: {link}", (page.parent / name).resolve() if name else page, anchor


def test_every_link_and_picture_is_there():
    broken = [
        link
        for link, path, anchor in links()
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_every_page_and_picture_is_linked():
    assert set(ROOT.glob("docs/*.*")) - {path for _, path, _ in links()} == set()


@pytest.mark.parametrize("text", EXAMPLES)
def test_each_example_of_settings_or_a_profile_loads(text, tmp_path, monkeypatch):
    values = tomllib.loads(text)
    if shape := next((shape for key, shape in PROFILES.items() if key in values), None):
        assert shape.model_validate(values).model_fields_set == set(values)
        return
    for name in re.findall(r'"env:(\w+)"', text):
        monkeypatch.setenv(name, "whsec_" + base64.b64encode(bytes(24)).decode())
    for name in re.findall(r'"([\w-]+)\.pem"', text):
        PrivateCa(tmp_path, name)
    for name in re.findall(r'"(?:file:|(?=\w+\.txt))([\w.-]+)"', text):
        (tmp_path / name).write_text("http://127.0.0.1/example")
    (tmp_path / "alarmd.toml").write_text(text)
    settings = load_settings(tmp_path / "alarmd.toml", installed().sections)
    assert all(getattr(settings, name, None) or settings.section(name, object) for name in values)


def commands_named():
    for text in PAGES.values():
        shell = "\n".join(body for language, body in FENCED.findall(text) if language == "sh")
        yield from re.findall(r"^ *alarmd ([^#|\n]+)", shell, re.M)
        yield from re.findall(r"`alarmd ([^`]+)`", FENCED.sub("", text))


def test_every_command_named_exists_and_takes_its_options():
    app, named, wrong = get_command(build()), list(commands_named()), []
    for line in named:
        command, words = app, line.split()
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        options = {"--help", *(option for parameter in command.params for option in parameter.opts)}
        # What is left after a group of commands can only be its options.
        unknown = [word for word in words if word.startswith("--") or hasattr(command, "commands")]
        if set(unknown) - options:
            wrong.append(line)
    assert len(named) > 20 and wrong == []


def test_every_make_target_named_exists():
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M))
    named = set(re.findall(r"(?:^|`)make (\w+)", "\n".join(PAGES.values()), re.M))
    assert "run" in named and named <= targets
