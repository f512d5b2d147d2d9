"""Bodies stored as deltas, and the day that a resource's data ends on."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# The first such key in a result is its own. A name cannot imitate one, since its quotes are escaped.
_FILL_AS_OF = """
    UPDATE resources SET as_of = CAST(substring(
        result FROM CASE kind WHEN 'dataset' THEN '"end"' ELSE '"as_of"' END || '[:]"([0-9]{4}-[0-9]{2}-[0-9]{2})"'
    ) AS date)
    WHERE kind IN ('dataset', 'model', 'forecast') AND status = 'succeeded'
"""


def upgrade() -> None:
    op.create_table(
        "blobs",
        sa.Column("id", sa.Uuid, primary_key=True),
        sa.Column("base_id", sa.Uuid, sa.ForeignKey("blobs.id")),
        sa.Column("generation", sa.Integer, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.execute("ALTER TABLE blobs ALTER content SET STORAGE EXTERNAL")
    op.create_index("blobs_by_base", "blobs", ["base_id"])
    for column in ("result_blob", "data_blob"):
        op.add_column("resources", sa.Column(column, sa.Uuid, sa.ForeignKey("blobs.id")))
        op.create_index(f"resources_by_{column}", "resources", [column])
    op.add_column("resources", sa.Column("as_of", sa.Date))
    op.execute(_FILL_AS_OF)
    op.create_index("resources_by_as_of", "resources", ["kind", "name", "as_of", "created_at", "id"])
