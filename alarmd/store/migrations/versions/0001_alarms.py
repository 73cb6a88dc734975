"""Alarms, signals, the journal, the outbox, devices and accounts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def key(name: str) -> sa.Column[str]:
    return sa.Column(name, sa.Text, primary_key=True)


def text(*names: str, nullable: bool = False) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=nullable) for name in names]


def big(*names: str, nullable: bool = False) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=nullable) for name in names]


def only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": sa.text(condition), "postgresql_where": sa.text(condition)}


def upgrade() -> None:
    op.create_table("counters", key("name"), *big("value"))
    op.create_table("progress", key("lane"), *big("position"))
    op.create_table(
        "journal",
        sa.Column("seq", Serial, primary_key=True, autoincrement=False),
        *big("at"),
        *text("kind", "text", "data", "hash"),
        *text("alarm", "actor", "digest", nullable=True),
        sa.Index("journal_alarm", "alarm", "seq"),
    )
    op.create_table(
        "alarms",
        key("id"),
        *text("device", "cad_number", nullable=True),
        *big("raised_at"),
        *text("category", "state", "search", "record"),
        sa.Index("alarms_cad_number", "cad_number", unique=True),
        sa.Index("alarms_raised", "raised_at", "id"),
        sa.Index("alarms_device", "device", "raised_at"),
        sa.Index("alarms_open", "id", **only("state != 'cleared'")),
    )
    op.create_table(
        "signals",
        key("id"),
        *big("at"),
        *text("feed", "address", "condition", "detail", "flags", "outcome"),
        *text("device", "alarm", nullable=True),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("raw", sa.LargeBinary, nullable=False),
        sa.Index("signals_at", "at", "id"),
    )
    op.create_table("seen", key("key"), *big("at"), sqlite_with_rowid=False)
    op.create_table("marks", key("name"), *text("value"))
    op.create_table("devices", key("id"), *text("record"))
    op.create_table("check_ins", key("device"), *big("at"))
    op.create_table("readings", key("device"), key("name"), sa.Column("value", sa.Double), *big("at"))
    op.create_table("units", key("call_sign"), *big("dispatched_at"))
    op.create_table(
        "outbox",
        sa.Column("id", Serial, primary_key=True),
        *text("lane", "key", "about", "body"),
        *big("created_at", "next_try_at"),
        sa.Column("attempts", sa.Integer, nullable=False),
        *text("error", nullable=True),
        *big("delivered_at", nullable=True),
        sa.Index("outbox_waiting", "lane", "about", "id", **only("delivered_at IS NULL")),
    )
    op.create_table("users", key("name"), *text("role", "password"), *big("locked_until", nullable=True))
    op.create_table("tokens", key("name"), *text("role", "digest"))
    op.create_table("signed_out", key("session"), *big("at"))
    make_journal_append_only()


def make_journal_append_only() -> None:
    if op.get_bind().dialect.name == "sqlite":
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER journal_no_{change} BEFORE {change} ON journal "
                "BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END"
            )
        return
    op.execute(
        "CREATE FUNCTION journal_refuse() RETURNS trigger LANGUAGE plpgsql "
        "AS $$ BEGIN RAISE 'the journal is append-only'; END $$"
    )
    op.execute(
        "CREATE TRIGGER journal_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON journal "
        "EXECUTE FUNCTION journal_refuse()"
    )
