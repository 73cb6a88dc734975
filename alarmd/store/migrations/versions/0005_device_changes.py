"""Long imports in parts, loading only the devices that changed, and finding a device's history."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("devices", sa.Column("version", sa.BigInteger, nullable=False, server_default="0"))
    op.create_index("devices_version", "devices", ["version"])
    op.create_table(
        "device_batches",
        sa.Column("batch", sa.BigInteger, primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("devices", sa.Text, nullable=False),
        sa.Column("entries", sa.Text, nullable=False),
    )
    about_devices = sa.text("kind IN ('device_added', 'device_changed')")
    op.create_index(
        "journal_devices", "journal", ["seq"], sqlite_where=about_devices, postgresql_where=about_devices
    )
