"""Pin a release: run it, and write the snapshots that the tests in this folder compare with.

    python tests/release/pin.py PATH_OF_A_CHECKOUT

They go to `pinned/<commit>/`, and every folder there is tested. It needs Mosquitto and PostgreSQL.
"""

import argparse
import asyncio
import gzip
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

THIS_TREE = Path(__file__).resolve().parents[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a clean checkout of the release")
    checkout = parser.parse_args().checkout.resolve()
    if not (checkout / "csms").is_dir():
        parser.error(f"{checkout} is no checkout of this project: it has no folder csms")
    if git(checkout, "status", "--porcelain", "--untracked-files=no"):
        parser.error(f"{checkout} has uncommitted changes")

    # The product and the test harness come from the release, in subprocesses too.
    sys.path[:1] = [str(checkout), str(THIS_TREE)]
    sys.dont_write_bytecode = True
    os.environ.update(PYTHONPATH=str(checkout), PYTHONDONTWRITEBYTECODE="1")
    os.chdir(checkout)
    import csms

    assert Path(csms.__file__).is_relative_to(checkout), csms.__file__
    target = THIS_TREE / "tests/release/pinned" / git(checkout, "rev-parse", "--short=7", "HEAD")
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:

        def new_folder():
            return Path(tempfile.mkdtemp(dir=scratch))

        pin_interfaces(checkout, target, new_folder)
        pin_results(target, new_folder())
        pin_databases(target, new_folder)
    print(f"Wrote {target}")


def git(checkout, *arguments):
    return subprocess.check_output(["git", "-C", checkout, *arguments], text=True).strip()


def pin_interfaces(checkout, target, new_folder):
    from tests.release import snapshots, surface

    for reader in surface.READERS:
        snapshots.write(target / f"{reader.__name__}.json", reader(new_folder()))
    snapshots.write(target / "mqtt.json", asyncio.run(surface.mqtt(new_folder())))
    files = [*sorted(checkout.glob("deploy/sites/*.toml")), checkout / "csms/config/template.toml"]
    examples = {file.name: tomllib.loads(file.read_text("utf-8")) for file in files}
    snapshots.write(target / "site_files.json", examples)


def pin_results(target, folder):
    import mechanisms
    from tests.release import markets, snapshots

    cases = {}
    for name, market in markets.MARKETS.items():
        results = {each: markets.clear(market, each, folder) for each in mechanisms.names()}
        cases[name] = {"market": market} | {key: value for key, value in results.items() if value}
    snapshots.write(target / "clear.json", cases)


def pin_databases(target, new_folder):
    from tests.csms.park import fast
    from tests.postgres import postgres
    from tests.release import dumps, morning, snapshots, surface

    @fast
    async def pin_morning(park):
        def at_upgrade():
            database, site = park.folder / "csms.db", park.folder / "site.toml"
            (target / "schema.sqlite.sql").write_text(dumps.dump_sqlite_schema(database), "utf-8")
            (target / "morning.sql").write_text(dumps.dump_rows(database), "utf-8")
            site.write_text(f'[site]\nlimit_amps = 1\n[server]\ndatabase = "sqlite:///{database}"')
            surface.run_csms("backup", park.folder / "backup", "--config", site)
            packed = gzip.compress((park.folder / "backup").read_bytes(), mtime=0)
            (target / "morning.backup.gz").write_bytes(packed)

        snapshots.write(target / "morning.json", await morning.record_morning(park, at_upgrade), 3)

    @fast
    async def pin_spike(park):
        snapshots.write(target / "spike.json", await morning.record_spike(park), 3)
        await park.close()
        (target / "spike.sql").write_text(dumps.dump_rows(park.folder / "csms.db"), "utf-8")

    @fast
    async def migrate(park, url):
        await park.open(server={"database": url})

    pin_morning(new_folder())
    pin_spike(new_folder())
    with postgres() as server:
        migrate(new_folder(), url=server.url)
        schema = dumps.dump_postgresql_schema(server.url)
    (target / "schema.postgresql.sql").write_text(schema, "utf-8")


if __name__ == "__main__":
    main()
