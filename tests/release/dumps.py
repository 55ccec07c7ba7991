"""Write a release's database as SQL text, and load that text without any of the product's code.

The rows are in one file that both databases read. Each database's schema has a file of its own.
"""

import re
import sqlite3
import subprocess
from contextlib import closing

import psycopg
from psycopg import sql


def dump_rows(file):
    """In the order in which the tables were made, so that a row follows those that it refers to."""
    lines = []
    with closing(sqlite3.connect(file)) as db:
        tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
        for (table,) in db.execute(tables).fetchall():
            cursor = db.execute(f"SELECT * FROM {table}")
            columns = ", ".join(f'"{column[0]}"' for column in cursor.description)
            if rows := [f"({', '.join(map(_literal, row))})" for row in cursor]:
                lines += [f"INSERT INTO {table} ({columns}) VALUES", ",\n".join(rows) + ";"]
    return "\n".join(lines) + "\n"


def _literal(value):
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else repr(value)


def dump_sqlite_schema(file):
    with closing(sqlite3.connect(file)) as db:
        found = db.execute("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%'")
        return "".join(" ".join(statement.split()) + ";\n" for (statement,) in found)


def dump_postgresql_schema(url):
    command = ["pg_dump", "--schema-only", "--no-owner", "--no-privileges", url]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # Without comments, psql's commands and session settings, and for whichever schema is current.
    text = re.sub(r"(?m)^(--|\\|SET |SELECT pg_catalog).*\n", "", text).replace("public.", "")
    return "".join(" ".join(part.split()) + "\n" for part in text.split("\n\n") if part.strip())


def load(release, rows_file, server):
    """Fill the empty database that these `[server]` settings name, as the release left it."""
    url, rows = server["database"], (release / rows_file).read_text("utf-8")
    if url.startswith("sqlite"):
        schema = (release / "schema.sqlite.sql").read_text("utf-8")
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as db:
            db.executescript(f"BEGIN;\n{schema}{rows}COMMIT;")
        return
    with psycopg.connect(url) as db:
        name = sql.Identifier(server["database_schema"])
        db.execute(sql.SQL("CREATE SCHEMA {0}; SET search_path = {0}").format(name))
        db.execute((release / "schema.postgresql.sql").read_text("utf-8") + rows)
        serial = (
            "SELECT table_name FROM information_schema.columns"
            " WHERE table_schema = current_schema() AND column_default LIKE 'nextval%'"
        )
        catch_up = sql.SQL("SELECT setval(pg_get_serial_sequence({}, 'id'), max(id)) FROM {}")
        for (table,) in db.execute(serial).fetchall():
            db.execute(catch_up.format(table, sql.Identifier(table)))
