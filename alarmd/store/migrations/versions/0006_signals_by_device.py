"""Finding one device's signals without reading everyone's."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index("signals_device", "signals", ["device", "at"])
