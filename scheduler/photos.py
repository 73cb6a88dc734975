"""A failed test's photos, which go with its repair. They are kept beside the signed record, never in it."""

from sqlalchemy import Connection

from alarmd.repairs import photos as repair_photos
from alarmd.repairs.records import Photo
from alarmd.rules.change import Refusal
from alarmd.store import files
from alarmd.store.entries import Entries
from scheduler.records import Test

MOST = 3
_PHOTOS = Entries("test_photos", tuple[Photo, ...])


def photos_of(connection: Connection, test: Test) -> tuple[Photo, ...]:
    return _PHOTOS.get(connection, test.id) or ()


def add(connection: Connection, test: Test, content: bytes, type: str) -> Photo | Refusal:
    """Before its result, or after it. The same photo again changes nothing."""
    photo, known = Photo(files.digest_of(content), type), photos_of(connection, test)
    if photo in known:
        return photo
    if not (test.is_open or test.status == "failed"):
        return Refusal("wrong_state", f"A photo goes with a failure, and this test was {test.status}.")
    if len(known) >= MOST:
        return Refusal("wrong_state", f"This test has {MOST} photos already.")
    files.keep(connection, content)
    _PHOTOS.save(connection, test.id, (*known, photo))
    pass_to_repair(connection, test)
    return photo


def pass_to_repair(connection: Connection, test: Test) -> None:
    if test.status == "failed" and (photos := photos_of(connection, test)):
        subject = f"device:{test.device}" if test.device else "alarmd:site"
        fault = f"{subject}#{test.plan} test_failed"
        repair_photos.attach(connection, fault, photos, may_wait=test.repair_owed)
