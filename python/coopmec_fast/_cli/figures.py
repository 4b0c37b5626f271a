"""Make the paper's five result figures, each as a picture and a CSV file.

Curves are means over random instances that all of them share, with 95% bands.

examples:
  coopmec figures
  coopmec figures bandwidth users --task-bits 20e3 --drops 1000 --format pdf -o paper/
"""

import argparse
import sys
from pathlib import Path

from .._reports.pictures.canvas import plotting
from .._studies.figures import FIGURES, INSTANCES, TASK_BITS, Study, check_files, make_figure
from .._support.arguments import positive, whole_number
from .._support.notices import unknown_name
from .flags import number
from .sweep import add_work_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", metavar="FIGURE", nargs="*", help=f"{', '.join(FIGURES)} (default: all)")
    add(
        "-o",
        "--output",
        metavar="FOLDER",
        default="figures",
        help="where to write (default: figures)",
    )
    add(
        "--task-bits",
        metavar="X",
        type=number,
        default=TASK_BITS,
        help=f"task size (default: {TASK_BITS:g})",
    )
    add(
        "--drops",
        metavar="N",
        type=int,
        default=INSTANCES,
        help=f"random instances (default: {INSTANCES})",
    )
    add(
        "--format",
        choices=("png", "pdf", "svg", "csv"),
        default="png",
        help="of the pictures (default: png); csv writes only the numbers, and needs no matplotlib",
    )
    add_work_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    names, study = list(dict.fromkeys(arguments.names or FIGURES)), _study(arguments)
    for name in names:
        if name not in FIGURES:
            raise ValueError(unknown_name("figure", name, FIGURES))
    if arguments.format != "csv":
        plotting("figure")
    paths = _paths(Path(arguments.output), names, arguments.format)
    drawn = False
    for count, (name, (table, *picture)) in enumerate(paths.items(), 1):
        if study.progress:
            print(f"Figure {count} of {len(names)}: {FIGURES[name].title}", file=sys.stderr)
        averages = make_figure(name, study, table, *picture)
        print(f"Wrote {' and '.join(map(str, paths[name]))}. {averages.note()}", flush=True)
        drawn |= bool(averages.shown.any())
    if not drawn:
        print("Too few instances have an allocation; try a smaller --task-bits.", file=sys.stderr)
    return 0 if drawn else 1


def _study(arguments: argparse.Namespace) -> Study:
    if arguments.workers is not None:
        whole_number("--workers", arguments.workers, 1)
    return Study(
        positive("--task-bits", arguments.task_bits),
        whole_number("--drops", arguments.drops, 2),
        whole_number("--seed", arguments.seed, 0),
        not arguments.quiet,
        {"workers": arguments.workers, "scheduler": arguments.scheduler},
    )


def _paths(folder: Path, names: list[str], picture_format: str) -> dict[str, list[Path]]:
    """Each figure's CSV file and picture, checked before the work."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the figures need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    suffixes = dict.fromkeys([".csv", f".{picture_format}"])
    paths = {name: [folder / f"{name}{suffix}" for suffix in suffixes] for name in names}
    for name, files in paths.items():
        check_files(name, files)
    return paths
