"""Files kept in the database under their SHA-256, so that every node and every backup has them."""

import hashlib

from sqlalchemy import Connection, select

from alarmd.helpers.errors import Mistake
from alarmd.store import insert, tables

_f = tables.files.c


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def keep(connection: Connection, content: bytes) -> str:
    digest = digest_of(content)
    if not connection.scalar(select(_f.digest).where(_f.digest == digest)):
        insert(connection, tables.files, [{"digest": digest, "content": content}])
    return digest


def content_of(connection: Connection, digest: str) -> bytes:
    content: bytes | None = connection.scalar(select(_f.content).where(_f.digest == digest))
    if content is None or digest_of(content) != digest:
        raise Mistake(f"The stored file {digest} is missing, or was changed.")
    return content
