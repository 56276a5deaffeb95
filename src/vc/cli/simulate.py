"""vc simulate: seeded data for a model and a design, as CSV."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._base.errors import VCError
from . import _planning
from ._count_files import read_cells
from ._input import add_file_options, source
from ._output import add_force_option, check_output, write_csv
from ._terminal import tell

if TYPE_CHECKING:
    from .._model.formula import Formula

HELP = "seeded normal data for a model and a planned table of counts, as CSV"

_FILE_OPTIONS = ("names", "missing", "separator", "decimal", "encoding", "sheet")
_BLOCK = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a grid of counts, or a column for each factor and one named count; - for standard input",
    )
    parser.add_argument("model", metavar="MODEL", help="in quotes, such as '(1|a*b)' or 'milk ~ (1|sire)'")
    parser.add_argument(
        "--components",
        action="append",
        required=True,
        metavar="VARIANCES",
        help="as 1,0.5,4 or as sire=1,sire:dam=0.5,residual=4",
    )
    parser.add_argument("--mean", type=float, default=0.0, metavar="X", help="of the response; 0 by default")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="0 by default")
    parser.add_argument("--records", action="store_true", help="FILE has a row for each record, not counts")
    parser.add_argument("--output", metavar="FILE", help="write here, in place of standard output")
    add_force_option(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from .._model.formula import parse_model
    from .._planning.simulate import simulate

    check_output(args.output, args.force, inputs=[args.file])
    formula = parse_model(args.model)
    if len(args.components) > 1 or len(formula.responses) > 1:
        raise VCError(
            "The command draws one trait from one --components. For several traits, use vc.simulate."
        )
    components = _planning.guesses(args.components, formula.components)
    if not args.records and (given := [name for name in _FILE_OPTIONS if getattr(args, name)]):
        raise VCError(f"--{given[0]} is for a file of records. Add --records, or leave it out.")
    if args.records:
        records = source(args, paths=args.file)
        data = simulate(args.model, records, components, mean=args.mean, seed=args.seed)
        for note in records.notes:
            tell(f"vc: note: {note}")
    else:
        codes, labels = _planned(args.file, formula)
        data = simulate(args.model, codes, components, mean=args.mean, seed=args.seed)
        data |= {name: labels[name][column] for name, column in codes.items()}
    if args.output is None:
        write_csv(list(data), _rows(data))
    else:
        with open(args.output, "w", encoding="utf-8", newline="") as file:
            write_csv(list(data), _rows(data), file)
    return 0


def _planned(path: str, formula: "Formula") -> tuple[dict[str, Any], dict[str, Any]]:
    """For each factor, the code of every record and the label of every code, both in the file's order."""
    import numpy as np

    from .._planning.batch import axis_names
    from .._planning.simulate import check_records

    factors = axis_names(replace(formula, categorical=frozenset(formula.columns)))
    cells = read_cells(path, factors)
    if not any(cells.counts):
        raise VCError("Every count is zero, so the design has no records. Fill some cells.")
    check_records(sum(cells.counts))
    codes = np.repeat(np.array(cells.codes).T, np.array(cells.counts, np.intp), axis=1)
    labels = (np.array(axis, object) for axis in cells.labels)
    return dict(zip(factors, codes, strict=True)), dict(zip(factors, labels, strict=True))


def _rows(data: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    """A block at a time, since Python's own values take many times the memory of the arrays."""
    for start in range(0, len(next(iter(data.values()))), _BLOCK):
        yield from zip(*(column[start : start + _BLOCK].tolist() for column in data.values()), strict=True)
