"""Finding one device's signals, and counting the alarms, without reading them all."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index("signals_device", "signals", ["device", "at"])
    tests = sa.text("category = 'test'")
    op.create_index("alarms_tests", "alarms", ["category"], sqlite_where=tests, postgresql_where=tests)
