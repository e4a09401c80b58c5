"""The first schema."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

TIME = sa.DateTime().with_variant(sa.Text(), "sqlite")
JSON = sa.JSON().with_variant(JSONB(), "postgresql")
BIG_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

VIEWS = {
    "profiles": """
        SELECT p.profile_id, d.name AS dataset, p.variable, p.units,
               s.time, s.latitude, s.longitude, s.station, f.name AS source,
               p.chi_square, p.converged, p.flags,
               p.degrees_of_freedom, p.iterations, p.status, p.quality, p.convergence,
               s.sounding_id, s.station_id, s.ascending, s.solar_zenith_deg, s.attributes,
               p.kernel_id, p.instant_kernel_id, p.covariance_id, f.source_id, f.run_id, f.simulated
        FROM profile p
        JOIN sounding s ON s.sounding_id = p.sounding_id
        JOIN dataset d ON d.dataset_id = s.dataset_id
        JOIN source f ON f.source_id = s.source_id
        WHERE p.superseded_by IS NULL
    """,
    "levels": """
        SELECT p.profile_id, d.name AS dataset, p.variable, p.units,
               s.time, s.latitude, s.longitude, s.station,
               l.pressure_hpa, l.altitude_km, l.value,
               l.random_error, l.systematic_error, l.apriori,
               (SELECT c.value FROM cloud_index c
                WHERE c.event_key IN (s.event_key, (
                          SELECT CASE WHEN n.start_time <= s.time THEN n.event_key END
                          FROM cloud_index n
                          WHERE n.dataset_id = s.dataset_id AND n.end_time >= s.time
                            AND n.superseded_by IS NULL
                          ORDER BY n.end_time LIMIT 1))
                  AND c.superseded_by IS NULL AND c.band = 'A'
                  AND coalesce(l.altitude_km BETWEEN c.bottom_km AND c.top_km,
                               l.pressure_hpa BETWEEN c.top_hpa AND c.bottom_hpa)
                ORDER BY c.end_time IS NOT NULL, c.tangent_index LIMIT 1) AS cloud_index,
               l.flags | p.flags AS flags,
               l.level_index, l.response, l.resolution_km, l.resolution_h, l.error_ratio,
               l.elapsed_s, f.simulated
        FROM level l
        JOIN profile p ON p.profile_id = l.profile_id
        JOIN sounding s ON s.sounding_id = p.sounding_id
        JOIN dataset d ON d.dataset_id = s.dataset_id
        JOIN source f ON f.source_id = s.source_id
        WHERE p.superseded_by IS NULL
    """,
    "diagnostics": """
        SELECT p.profile_id, p.dataset, p.variable, p.time, g.name,
               l.level_index, l.pressure_hpa, g.value, p.simulated
        FROM diagnostic g
        JOIN profiles p ON p.profile_id = g.profile_id
        LEFT JOIN level l ON l.profile_id = g.profile_id AND l.level_index = g.level_index
    """,
    "residuals": """
        SELECT d.name AS dataset, r.band, r.channel, r.pressure_hpa, r.latitude,
               r.count, r.mean_k, r.rms_k, f.source_id, f.start_time, f.simulated
        FROM residual r
        JOIN source f ON f.source_id = r.source_id
        JOIN dataset d ON d.dataset_id = f.dataset_id
        WHERE f.source_id IN (SELECT source_id FROM block WHERE superseded_count < profile_count)
    """,
    "cloud_indices": """
        SELECT d.name AS dataset, s.time, s.latitude, s.longitude, s.station, c.band,
               c.pressure_hpa, c.altitude_km, c.value, c.flags,
               c.sounding_id, f.source_id, f.simulated
        FROM cloud_index c
        JOIN sounding s ON s.sounding_id = c.sounding_id
        JOIN dataset d ON d.dataset_id = s.dataset_id
        JOIN source f ON f.source_id = s.source_id
        WHERE c.superseded_by IS NULL
    """,
    "sources": """
        SELECT f.source_id, d.name AS dataset, f.run_id, f.name, f.path, f.sha256, f.reader,
               f.outcome, f.error, f.error_line, f.notes, f.product, f.product_version,
               f.simulated, f.superseded_by
        FROM source f
        JOIN dataset d ON d.dataset_id = f.dataset_id
    """,
    "comparisons": """
        SELECT c.run_id, r.kind, a.name AS dataset_a, b.name AS dataset_b, c.variable, c.units,
               c.pair_count, c.simulated, r.started, r.settings
        FROM comparison c
        JOIN run r ON r.run_id = c.run_id
        JOIN dataset a ON a.dataset_id = c.dataset_a
        JOIN dataset b ON b.dataset_id = c.dataset_b
    """,
    "grids": """
        SELECT g.run_id, d.name AS dataset, g.variable, g.units, g.simulated, r.started, r.settings
        FROM grid g
        JOIN run r ON r.run_id = g.run_id
        JOIN dataset d ON d.dataset_id = g.dataset_id
    """,
}


def upgrade() -> None:
    op.create_table(
        "dataset",
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", name="pk_dataset"),
        sa.UniqueConstraint("name", name="uq_dataset_name"),
    )
    op.create_table(
        "matrix",
        sa.Column("matrix_id", BIG_ID, autoincrement=False, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("space", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("matrix_id", name="pk_matrix"),
        sa.UniqueConstraint("sha256", name="uq_matrix_sha256"),
    )
    op.create_table(
        "run",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("settings", JSON, nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("started", TIME, nullable=False),
        sa.Column("finished", TIME, nullable=True),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("cautions", JSON, nullable=True),
        sa.PrimaryKeyConstraint("run_id", name="pk_run"),
    )
    op.create_table(
        "comparison",
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("dataset_a", sa.Integer(), nullable=False),
        sa.Column("dataset_b", sa.Integer(), nullable=False),
        sa.Column("variable", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("pair_count", sa.BigInteger(), nullable=False),
        sa.Column("result", JSON, nullable=True),
        sa.ForeignKeyConstraint(
            ["dataset_a"], ["dataset.dataset_id"], name="fk_comparison_dataset_a"
        ),
        sa.ForeignKeyConstraint(
            ["dataset_b"], ["dataset.dataset_id"], name="fk_comparison_dataset_b"
        ),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_comparison_run_id"),
        sa.PrimaryKeyConstraint("run_id", name="pk_comparison"),
    )
    op.create_table(
        "grid",
        sa.Column("run_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("variable", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["dataset_id"], ["dataset.dataset_id"], name="fk_grid_dataset_id"),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_grid_run_id"),
        sa.PrimaryKeyConstraint("run_id", name="pk_grid"),
    )
    op.create_table(
        "screening_count",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("rule", sa.Text(), nullable=False),
        sa.Column("profiles_removed", sa.BigInteger(), nullable=False),
        sa.Column("values_removed", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_screening_count_run_id"),
        sa.PrimaryKeyConstraint("run_id", "step", name="pk_screening_count"),
    )
    op.create_table(
        "seen_file",
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("recipe", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["dataset.dataset_id"], name="fk_seen_file_dataset_id"
        ),
        sa.PrimaryKeyConstraint("dataset_id", "path", name="pk_seen_file"),
    )
    op.create_table(
        "source",
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.Column("reader", sa.Text(), nullable=True),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("error_line", sa.Integer(), nullable=True),
        sa.Column("notes", sa.Text(), nullable=True),
        sa.Column("product", sa.Text(), nullable=True),
        sa.Column("product_version", sa.Text(), nullable=True),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("start_time", TIME, nullable=True),
        sa.Column("end_time", TIME, nullable=True),
        sa.Column("values_sha256", sa.Text(), nullable=True),
        sa.Column("recipe", sa.Text(), nullable=True),
        sa.Column("superseded_by", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["dataset.dataset_id"], name="fk_source_dataset_id"
        ),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_source_run_id"),
        sa.ForeignKeyConstraint(
            ["superseded_by"], ["source.source_id"], name="fk_source_superseded_by"
        ),
        sa.PrimaryKeyConstraint("source_id", name="pk_source"),
    )
    op.create_index(
        "ix_source_content",
        "source",
        ["dataset_id", "sha256"],
        unique=True,
        sqlite_where=sa.text("outcome = 'stored' AND recipe IS NULL"),
        postgresql_where=sa.text("outcome = 'stored' AND recipe IS NULL"),
    )
    op.create_index("ix_source_path", "source", ["dataset_id", "path"])
    op.create_index(
        "ix_source_recipe",
        "source",
        ["recipe", "sha256"],
        sqlite_where=sa.text("recipe IS NOT NULL"),
        postgresql_where=sa.text("recipe IS NOT NULL"),
    )
    op.create_index("ix_source_run", "source", ["run_id"])
    op.create_table(
        "standing",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("period_start", TIME, nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=True),
        sa.Column("recipe", sa.Text(), nullable=True),
        sa.Column("sums", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_standing_run_id"),
        sa.PrimaryKeyConstraint("name", "period_start", name="pk_standing"),
    )
    op.create_table(
        "block",
        sa.Column("block_id", sa.Integer(), nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("variable", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("first_profile_id", sa.BigInteger(), nullable=False),
        sa.Column("profile_count", sa.Integer(), nullable=False),
        sa.Column("level_count", sa.Integer(), nullable=False),
        sa.Column("superseded_count", sa.Integer(), nullable=False),
        sa.Column("start_time", TIME, nullable=False),
        sa.Column("end_time", TIME, nullable=False),
        sa.ForeignKeyConstraint(["dataset_id"], ["dataset.dataset_id"], name="fk_block_dataset_id"),
        sa.ForeignKeyConstraint(["source_id"], ["source.source_id"], name="fk_block_source_id"),
        sa.PrimaryKeyConstraint("block_id", name="pk_block"),
        sa.UniqueConstraint("first_profile_id", name="uq_block_first_profile_id"),
    )
    op.create_index("ix_block_variable", "block", ["dataset_id", "variable", "start_time"])
    op.create_table(
        "comparison_level",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("row_index", sa.Integer(), nullable=False),
        sa.Column("cloud", sa.Text(), nullable=True),
        sa.Column("distance_km", sa.Double(), nullable=True),
        sa.Column("time_h", sa.Double(), nullable=True),
        sa.Column("season", sa.Text(), nullable=True),
        sa.Column("month", sa.Text(), nullable=True),
        sa.Column("year", sa.Integer(), nullable=True),
        sa.Column("day", sa.Text(), nullable=True),
        sa.Column("band", sa.Text(), nullable=True),
        sa.Column("longitude", sa.Double(), nullable=True),
        sa.Column("station", sa.Text(), nullable=True),
        sa.Column("node", sa.Text(), nullable=True),
        sa.Column("pressure_hpa", sa.Double(), nullable=False),
        sa.Column("bottom_hpa", sa.Double(), nullable=True),
        sa.Column("top_hpa", sa.Double(), nullable=True),
        sa.Column("n", sa.BigInteger(), nullable=False),
        sa.Column("mean_a", sa.Double(), nullable=True),
        sa.Column("mean_b", sa.Double(), nullable=True),
        sa.Column("mean_diff", sa.Double(), nullable=True),
        sa.Column("median_diff", sa.Double(), nullable=True),
        sa.Column("sd_diff", sa.Double(), nullable=True),
        sa.Column("sem_diff", sa.Double(), nullable=True),
        sa.Column("mrd_percent", sa.Double(), nullable=True),
        sa.Column("combined_random", sa.Double(), nullable=True),
        sa.Column("combined_systematic", sa.Double(), nullable=True),
        sa.Column("n_a", sa.BigInteger(), nullable=False),
        sa.Column("n_b", sa.BigInteger(), nullable=False),
        sa.Column("n_effective", sa.Double(), nullable=True),
        sa.Column("ci_low", sa.Double(), nullable=True),
        sa.Column("ci_high", sa.Double(), nullable=True),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("robust_sd", sa.Double(), nullable=True),
        sa.Column("mean_rd_percent", sa.Double(), nullable=True),
        sa.Column("chi_square", sa.Double(), nullable=True),
        sa.Column("chi_square_p", sa.Double(), nullable=True),
        sa.Column("kernel_coverage", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"], ["comparison.run_id"], name="fk_comparison_level_run_id"
        ),
        sa.PrimaryKeyConstraint("run_id", "row_index", name="pk_comparison_level"),
    )
    op.create_table(
        "field",
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("variable", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("times", JSON, nullable=False),
        sa.Column("start_time", TIME, nullable=False),
        sa.Column("end_time", TIME, nullable=False),
        sa.Column("south", sa.Double(), nullable=False),
        sa.Column("north", sa.Double(), nullable=False),
        sa.Column("west", sa.Double(), nullable=False),
        sa.Column("east", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["source_id"], ["source.source_id"], name="fk_field_source_id"),
        sa.PrimaryKeyConstraint("source_id", "variable", name="pk_field"),
    )
    op.create_table(
        "field_content",
        sa.Column("source_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["source_id"], ["source.source_id"], name="fk_field_content_source_id"
        ),
        sa.PrimaryKeyConstraint("source_id", name="pk_field_content"),
    )
    op.create_table(
        "grid_cell",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("pressure_hpa", sa.Double(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("mean", sa.Double(), nullable=True),
        sa.Column("std", sa.Double(), nullable=True),
        sa.Column("grid_box_error", sa.Double(), nullable=True),
        sa.Column("bottom_hpa", sa.Double(), nullable=True),
        sa.Column("top_hpa", sa.Double(), nullable=True),
        sa.Column("median", sa.Double(), nullable=True),
        sa.Column("evenness", sa.Double(), nullable=True),
        sa.Column("mean_a", sa.Double(), nullable=True),
        sa.Column("mean_b", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["grid.run_id"], name="fk_grid_cell_run_id"),
        sa.PrimaryKeyConstraint(
            "run_id", "time", "pressure_hpa", "latitude", "longitude", name="pk_grid_cell"
        ),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "residual",
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("band", sa.Text(), nullable=False),
        sa.Column("channel", sa.Integer(), nullable=False),
        sa.Column("pressure_hpa", sa.Double(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("mean_k", sa.Double(), nullable=True),
        sa.Column("rms_k", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["source_id"], ["source.source_id"], name="fk_residual_source_id"),
        sa.PrimaryKeyConstraint(
            "source_id", "band", "channel", "pressure_hpa", "latitude", name="pk_residual"
        ),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "run_source",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["run.run_id"], name="fk_run_source_run_id"),
        sa.ForeignKeyConstraint(
            ["source_id"], ["source.source_id"], name="fk_run_source_source_id"
        ),
        sa.PrimaryKeyConstraint("run_id", "source_id", name="pk_run_source"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "sounding",
        sa.Column("sounding_id", BIG_ID, autoincrement=False, nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("event_key", sa.BigInteger(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("station", sa.Text(), nullable=True),
        sa.Column("station_id", sa.Text(), nullable=True),
        sa.Column("ascending", sa.Boolean(), nullable=True),
        sa.Column("solar_zenith_deg", sa.Double(), nullable=True),
        sa.Column("attributes", JSON, nullable=True),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["dataset.dataset_id"], name="fk_sounding_dataset_id"
        ),
        sa.ForeignKeyConstraint(["source_id"], ["source.source_id"], name="fk_sounding_source_id"),
        sa.PrimaryKeyConstraint("sounding_id", name="pk_sounding"),
    )
    op.create_index("ix_sounding_source", "sounding", ["source_id"])
    op.create_index(
        "ix_sounding_station",
        "sounding",
        ["dataset_id", "station", "station_id"],
        sqlite_where=sa.text("station IS NOT NULL"),
        postgresql_where=sa.text("station IS NOT NULL"),
    )
    op.create_index("ix_sounding_time", "sounding", ["dataset_id", "time"])
    op.create_table(
        "block_column",
        sa.Column("block_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("encoding", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["block_id"], ["block.block_id"], name="fk_block_column_block_id"),
        sa.PrimaryKeyConstraint("block_id", "name", name="pk_block_column"),
    )
    op.create_table(
        "cloud_index",
        sa.Column("sounding_id", BIG_ID, nullable=False),
        sa.Column("band", sa.Text(), nullable=False),
        sa.Column("tangent_index", sa.Integer(), nullable=False),
        sa.Column("event_key", sa.BigInteger(), nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("start_time", TIME, nullable=True),
        sa.Column("end_time", TIME, nullable=True),
        sa.Column("pressure_hpa", sa.Double(), nullable=True),
        sa.Column("altitude_km", sa.Double(), nullable=True),
        sa.Column("bottom_km", sa.Double(), nullable=True),
        sa.Column("top_km", sa.Double(), nullable=True),
        sa.Column("bottom_hpa", sa.Double(), nullable=True),
        sa.Column("top_hpa", sa.Double(), nullable=True),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("flags", sa.Integer(), server_default=sa.text("0"), nullable=False),
        sa.Column("superseded_by", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["dataset.dataset_id"], name="fk_cloud_index_dataset_id"
        ),
        sa.ForeignKeyConstraint(
            ["sounding_id"], ["sounding.sounding_id"], name="fk_cloud_index_sounding_id"
        ),
        sa.ForeignKeyConstraint(
            ["superseded_by"], ["source.source_id"], name="fk_cloud_index_superseded_by"
        ),
        sa.PrimaryKeyConstraint("sounding_id", "band", "tangent_index", name="pk_cloud_index"),
    )
    op.create_index("ix_cloud_index_event", "cloud_index", ["event_key"])
    op.create_index("ix_cloud_index_span", "cloud_index", ["dataset_id", "end_time"])
    op.create_table(
        "profile",
        sa.Column("profile_id", BIG_ID, autoincrement=False, nullable=False),
        sa.Column("sounding_id", BIG_ID, nullable=False),
        sa.Column("variable", sa.Text(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("log_interpolation", sa.Boolean(), nullable=False),
        sa.Column("chi_square", sa.Double(), nullable=True),
        sa.Column("degrees_of_freedom", sa.Double(), nullable=True),
        sa.Column("iterations", sa.Integer(), nullable=True),
        sa.Column("converged", sa.Boolean(), nullable=True),
        sa.Column("status", sa.BigInteger(), nullable=True),
        sa.Column("quality", sa.Double(), nullable=True),
        sa.Column("convergence", sa.Double(), nullable=True),
        sa.Column("flags", sa.Integer(), server_default=sa.text("0"), nullable=False),
        sa.Column("kernel_id", BIG_ID, nullable=True),
        sa.Column("instant_kernel_id", BIG_ID, nullable=True),
        sa.Column("covariance_id", BIG_ID, nullable=True),
        sa.Column("superseded_by", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["covariance_id"], ["matrix.matrix_id"], name="fk_profile_covariance_id"
        ),
        sa.ForeignKeyConstraint(
            ["instant_kernel_id"], ["matrix.matrix_id"], name="fk_profile_instant_kernel_id"
        ),
        sa.ForeignKeyConstraint(["kernel_id"], ["matrix.matrix_id"], name="fk_profile_kernel_id"),
        sa.ForeignKeyConstraint(
            ["sounding_id"], ["sounding.sounding_id"], name="fk_profile_sounding_id"
        ),
        sa.ForeignKeyConstraint(
            ["superseded_by"], ["source.source_id"], name="fk_profile_superseded_by"
        ),
        sa.PrimaryKeyConstraint("profile_id", name="pk_profile"),
    )
    op.create_index("ix_profile_sounding", "profile", ["sounding_id"])
    op.create_table(
        "comparison_pair",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("profile_a", BIG_ID, nullable=False),
        sa.Column("profile_b", BIG_ID, nullable=False),
        sa.Column("distance_km", sa.Double(), nullable=True),
        sa.Column("time_diff_h", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"], ["comparison.run_id"], name="fk_comparison_pair_run_id"
        ),
        sa.PrimaryKeyConstraint("run_id", "profile_a", "profile_b", name="pk_comparison_pair"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "comparison_sample",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("profile_a", BIG_ID, nullable=False),
        sa.Column("level_index", sa.Integer(), nullable=False),
        sa.Column("pressure_hpa", sa.Double(), nullable=True),
        sa.Column("value", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["profile_a"], ["profile.profile_id"], name="fk_comparison_sample_profile_a"
        ),
        sa.ForeignKeyConstraint(
            ["run_id"], ["comparison.run_id"], name="fk_comparison_sample_run_id"
        ),
        sa.PrimaryKeyConstraint("run_id", "profile_a", "level_index", name="pk_comparison_sample"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "diagnostic",
        sa.Column("profile_id", BIG_ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("level_index", sa.Integer(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["profile_id"], ["profile.profile_id"], name="fk_diagnostic_profile_id"
        ),
        sa.PrimaryKeyConstraint("profile_id", "name", "level_index", name="pk_diagnostic"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "level",
        sa.Column("profile_id", BIG_ID, nullable=False),
        sa.Column("level_index", sa.Integer(), nullable=False),
        sa.Column("pressure_hpa", sa.Double(), nullable=True),
        sa.Column("altitude_km", sa.Double(), nullable=True),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("random_error", sa.Double(), nullable=True),
        sa.Column("systematic_error", sa.Double(), nullable=True),
        sa.Column("apriori", sa.Double(), nullable=True),
        sa.Column("response", sa.Double(), nullable=True),
        sa.Column("resolution_km", sa.Double(), nullable=True),
        sa.Column("resolution_h", sa.Double(), nullable=True),
        sa.Column("error_ratio", sa.Double(), nullable=True),
        sa.Column("elapsed_s", sa.Double(), nullable=True),
        sa.Column("flags", sa.Integer(), server_default=sa.text("0"), nullable=False),
        sa.ForeignKeyConstraint(["profile_id"], ["profile.profile_id"], name="fk_level_profile_id"),
        sa.PrimaryKeyConstraint("profile_id", "level_index", name="pk_level"),
        sqlite_with_rowid=False,
    )
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query.strip()}")
