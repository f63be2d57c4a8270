"""${message}"""

import sqlalchemy as sa
from alembic import op

revision = ${repr(up_revision)}
down_revision = ${repr(down_revision)}


def upgrade() -> None:
    # Batch mode drops SQLite's triggers: put the guards back on any table that it rebuilds.
    ${upgrades if upgrades else "pass"}
