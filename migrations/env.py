"""Runs on the connection that the store hands over, inside the store's own transaction."""

from alembic import context

connection = context.config.attributes.get("connection")
if connection is None:
    raise SystemExit("Apply migrations with `limbase db upgrade`.")
context.configure(connection=connection, transactional_ddl=True, render_as_batch=True)
context.run_migrations()
