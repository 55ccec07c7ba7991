"""`make translations`: bring the catalogues up to date, and list what is left to translate."""

import sys
from pathlib import Path

from csms.language import catalogue, extraction, upkeep


def main() -> int:
    uses = extraction.uses(Path(__file__).parents[1])
    wanted, faults = upkeep.template(uses), upkeep.source_faults(uses)
    for path in catalogue.files(catalogue.FOLDER):
        try:
            upkeep.update(path, wanted)
        except catalogue.CatalogueError as error:
            faults.append(str(error))
        else:
            faults += upkeep.faults(path, wanted)
    print("\n".join(faults) or f"Each language has all {len(wanted)} texts.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
