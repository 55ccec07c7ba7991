"""python -m tests.chaos --days 1000"""

import argparse
import gc
import sys
import time
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

from tests.chaos.run import play
from tests.chaos.sites import draw_site

DAYS_A_SITE = 8


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description="The chaos test.")
    parser.add_argument("--days", type=int, default=100, help=f"site-days, {DAYS_A_SITE} a site")
    parser.add_argument("--seed", type=int, default=0, help="of the first site; the rest count on")
    parser.add_argument("--trace", action="store_true", help="print the server's log")
    parser.add_argument(
        "--no-schemas", action="store_true", help="chargers do not validate the server's frames"
    )
    parser.add_argument("--no-changes", action="store_true", help="leave the settings alone")
    options = parser.parse_args()
    if options.days < 1:
        parser.error("--days must be 1 or more")

    async def unchecked(*_):
        pass

    gc.freeze()
    counts, failed = Counter(), []
    skip = patch("simulators.chargers.link.validate_payload", unchecked)
    with skip if options.no_schemas else nullcontext():
        for seed, done in enumerate(range(0, options.days, DAYS_A_SITE), options.seed):
            site = draw_site(seed, min(DAYS_A_SITE, options.days - done))
            site = replace(site, managed=site.managed and not options.no_changes)
            outcome = play(site, trace=options.trace)
            counts.update(outcome.counts)
            for problem in outcome.problems:
                print(f"seed {seed}, {site.mechanism}: {problem}", flush=True)
            failed += [seed] if outcome.problems else []
            print(f"{counts['site-days']} site-days", end="\r", file=sys.stderr)
    for name, count in sorted(counts.items()):
        print(f"{name:<44}{count:>8}")
    print(f"{'seconds of CPU':<44}{time.process_time():>8.0f}")
    print(f"FAILED at seeds {failed}" if failed else "No problem found.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
