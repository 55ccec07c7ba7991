"""What more than one migration needs, in each database's own words."""


def make_append_only(table: str, name: str) -> None:
    from alembic import op  # A new database needs the statements alone.

    for statement in append_only(table, name, op.get_bind().dialect.name):
        op.execute(statement)


def append_only(table: str, name: str, dialect: str) -> list[str]:
    message = f"the {name} is append-only"
    if dialect == "sqlite":
        return [
            f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table}"
            f" BEGIN SELECT RAISE(ABORT, '{message}'); END"
            for change in ("update", "delete")
        ]
    return [
        f"CREATE FUNCTION {table}_refuse() RETURNS trigger LANGUAGE plpgsql"
        f" AS $$ BEGIN RAISE EXCEPTION '{message}'; END $$",
        f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table}"
        f" FOR EACH STATEMENT EXECUTE FUNCTION {table}_refuse()",
    ]
