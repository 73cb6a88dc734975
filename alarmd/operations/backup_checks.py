"""The doctor's check that backups are encrypted, at a site that asks for it."""

from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO

from sqlalchemy.exc import DBAPIError

from alarmd.helpers.errors import Mistake
from alarmd.operations import encryption
from alarmd.operations.backup import backups_in, need_room_to_encrypt
from alarmd.operations.settings import backup_settings
from alarmd.site import Site
from alarmd.site.checks import Finding, why
from alarmd.store import Store

_SUBJECT = "Backup encryption"


def check_encryption(site: Site, store: Store | None = None) -> Iterator[Finding]:
    """With no `store`, the room that a backup needs is not checked."""
    settings = backup_settings(site.settings)
    if not (keys := settings.encrypt_to):
        return
    folder = settings.located(site.folder)
    try:
        encryption.encrypt(BytesIO(), BytesIO(), keys)
        plain = [each.path.name for each in backups_in(folder) if not encryption.is_encrypted(each.path)]
    except (Mistake, OSError) as error:
        fix = "Check encrypt_to under [backup], and run this as the site's own user."
        yield Finding("FAIL", _SUBJECT, f"{why(error)}.", fix)
        return
    try:
        with suppress(DBAPIError, OSError):  # The checks of the database and the disk tell of these.
            if store:
                need_room_to_encrypt(site, store)
    except Mistake as error:
        yield Finding("FAIL", _SUBJECT, str(error), "Make room there. No backup can be made meanwhile.")
        return
    text = f"New backups are encrypted to {len(keys)} key{'s' * (len(keys) > 1)}."
    yield Finding("ok", _SUBJECT, f"{text} Only a restore can show that you hold a secret key.")
    if plain:
        more = f" and {len(plain) - 3} more" * (len(plain) > 3)
        fix = 'Encrypt each with "age -r KEY", or delete it once an encrypted one has been restored.'
        yield Finding(
            "note", _SUBJECT, f"Still in the clear in {folder}: {', '.join(plain[-3:])}{more}.", fix
        )
