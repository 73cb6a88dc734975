"""Reports, files, attendance, the contact list, maps, and what becomes of a message after it leaves."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "files",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "reports",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("month", sa.Text, nullable=False),
        sa.Column("due_at", sa.BigInteger),
        sa.Column("record", sa.Text, nullable=False),
    )
    op.create_table(
        "spans",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("node", sa.Text, nullable=False),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("until", sa.BigInteger, nullable=False),
        sa.Index("spans_until", "kind", "until"),
    )
    op.create_table(
        "entries",
        sa.Column("list", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("record", sa.Text, nullable=False),
    )
    for column in (
        sa.Column("provider_id", sa.Text),
        sa.Column("status", sa.Text),
        sa.Column("failed_at", sa.BigInteger),
    ):
        op.add_column("outbox", column)
    op.create_index("outbox_created", "outbox", ["lane", "created_at"])
    op.create_index("outbox_key", "outbox", ["key"])
