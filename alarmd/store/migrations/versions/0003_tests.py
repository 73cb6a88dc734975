"""Scheduled tests."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "tests",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("plan", sa.Text, nullable=False),
        sa.Column("device", sa.Text),
        sa.Column("period", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("ends_at", sa.BigInteger, nullable=False),
        sa.Column("due_at", sa.BigInteger),
        sa.Column("record", sa.Text, nullable=False),
        sa.Index("tests_device", "device", "ends_at"),
        sa.Index("tests_ends", "ends_at"),
        sa.Index("tests_period", "period"),
        sa.Index("tests_due", "due_at"),
    )
    op.create_index("runs_started", "runs", ["started_at"])
