"""Repairs and their notices, and the runs and samples of generators."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("outbox", sa.Column("discarded_at", sa.BigInteger))
    op.create_table(
        "repairs",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("open_fault", sa.Text),
        sa.Column("device", sa.Text),
        sa.Column("opened_at", sa.BigInteger, nullable=False),
        sa.Column("due_at", sa.BigInteger),
        sa.Column("record", sa.Text, nullable=False),
        sa.Index("repairs_open", "open_fault", unique=True),
        sa.Index("repairs_opened", "opened_at", "id"),
        sa.Index("repairs_due", "due_at"),
    )
    op.create_table(
        "notices",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("contact", "subject", "text")),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("device", sa.Text, nullable=False),
        sa.Column("started_at", sa.BigInteger, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
        sa.Index("runs_device", "device", "started_at"),
    )
    op.create_table(
        "samples",
        sa.Column("device", sa.Text, primary_key=True),
        sa.Column("at", sa.BigInteger, primary_key=True),
        sa.Column("run", sa.Text),
        sa.Column("expires_at", sa.BigInteger),
        sa.Column("data", sa.Text, nullable=False),
        sa.Index("samples_expiry", "expires_at"),
        sqlite_with_rowid=False,
    )
