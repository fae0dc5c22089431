"""Reproduce section 3 of Zaugg and Grzelak (arXiv 2510.08805) as PNG figures and CSV tables."""

import argparse
from pathlib import Path

from experiments import feasibility, moments, positivity, projection, sensitivity, smiles
from experiments.context import Context

from lhdist.runtime.connect import ClusterSpec, connect


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="the folder to fill")
    parser.add_argument("--quick", action="store_true", help="use few paths and steps")
    arguments = parser.parse_args()

    arguments.out.mkdir(parents=True, exist_ok=True)
    with connect(ClusterSpec()) as client:
        context = Context(arguments.out, arguments.quick, ClusterSpec(client))
        for experiment in (projection, sensitivity, feasibility, moments, smiles, positivity):
            experiment.run(context)
    print(f"\nThe figures and tables are in {arguments.out}.")


if __name__ == "__main__":
    main()
