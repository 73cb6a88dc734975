"""The backup file: a zip of a SQLite database, the site's own files, and a manifest of their hashes."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO

import msgspec

from alarmd.helpers.errors import Mistake
from alarmd.operations import encryption

LAYOUT = 1
MANIFEST, DATABASE, SITE, SPOOL = "manifest.json", "database.sqlite", "site", "spool"


class Member(msgspec.Struct):
    size: int
    sha256: str


class Manifest(msgspec.Struct, kw_only=True):
    layout: int = LAYOUT
    alarmd: str
    site: str
    made_at: datetime
    format: str
    # The journal's length and hash.
    head: tuple[int, str]
    members: dict[str, Member] = {}


class _Layout(msgspec.Struct):
    layout: int


def sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _pour(source: IO[bytes], target: IO[bytes]) -> Member:
    digest, size = hashlib.sha256(), 0
    while chunk := source.read(1 << 20):
        digest.update(chunk)
        size += target.write(chunk)
    return Member(size, digest.hexdigest())


def _zip(file: IO[bytes], manifest: Manifest, files: Mapping[str, Path]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, path in files.items():
            with path.open("rb") as source, archive.open(name, "w", force_zip64=True) as target:
                manifest.members[name] = _pour(source, target)
        archive.writestr(MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))


def pack(path: Path, manifest: Manifest, files: Mapping[str, Path], keys: Sequence[str] = ()) -> None:
    """With `keys` it is encrypted. The plain zip then has no name, and is beside the database."""
    path.touch(0o600)
    with path.open("wb") as target:
        if keys:
            with TemporaryFile(dir=files[DATABASE].parent) as plain:
                _zip(plain, manifest, files)
                plain.seek(0)
                encryption.encrypt(plain, target, keys)
        else:
            _zip(target, manifest, files)
    sync(path)


def unpack(path: Path, into: Path, identity: Path | None = None) -> Manifest:
    """Writes only below `into`, only plain files, and only what the manifest vouches for."""
    into.mkdir(parents=True, exist_ok=True)
    with encryption.opened(path, identity, into) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _unpack(archive, into)
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, RuntimeError) as error:
            reason = str(error.args[0] if error.args else "it ends too soon").rstrip(".")
            raise Mistake(
                f"{path} is damaged, cut short, or not an alarmd backup ({reason}). Nothing was changed."
            ) from error


def _unpack(archive: zipfile.ZipFile, into: Path) -> Manifest:
    if any(entry.header_offset < 0 or entry.compress_type not in (0, 8) for entry in archive.infolist()):
        raise ValueError("its index cannot be read")
    if archive.getinfo(MANIFEST).file_size > 1 << 24:
        raise ValueError("its manifest is too large")
    written = archive.read(MANIFEST)
    if msgspec.json.decode(written, type=_Layout).layout > LAYOUT:
        raise Mistake("This backup was written by a newer alarmd. Upgrade alarmd. Nothing was changed.")
    manifest = msgspec.json.decode(written, type=Manifest)
    if not {DATABASE, f"{SITE}/alarmd.toml"} <= manifest.members.keys():
        raise ValueError("it lacks the database or the settings")
    for name, expected in manifest.members.items():
        parts = PurePosixPath(name).parts
        if name != DATABASE and (len(parts) < 2 or parts[0] not in (SITE, SPOOL) or ".." in parts):
            raise ValueError(f"it names {name}, which is outside the site")
        if archive.getinfo(name).file_size != expected.size:
            raise ValueError(f"{name} is not of its stated size")
        path = into / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        with archive.open(name) as source, path.open("wb") as target:
            if _pour(source, target) != expected:
                raise ValueError(f"{name} does not match its hash")
        sync(path)
    return manifest
