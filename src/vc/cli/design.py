"""vc design: the precision of a planned table of counts."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._base.errors import VCError, counted
from . import _planning
from ._count_files import Cells, read_cells
from ._output import add_force_option, add_format_options, check_output, print_json, write_csv

if TYPE_CHECKING:
    from .._methods.henderson1.design import Design
    from .._model.formula import Formula

HELP = "Show the standard errors that a planned table of counts would give."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a grid of counts, or a column for each factor and one named count; - for standard input",
    )
    _planning.add_model_arguments(parser)
    parser.add_argument(
        "--ratio",
        action="append",
        default=[],
        metavar="RATIO",
        help="a ratio as in vc fit, such as 'h2=4*sire'; may be repeated",
    )
    add_format_options(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the pattern of filled cells")
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from .._base.report import Report
    from .._model.formula import random_model
    from .._planning.batch import axis_names
    from .._planning.search.criterion import linearised
    from .._planning.search.result import errors_table
    from .._results import plots
    from ._ratios import parse_ratio

    check_output(args.plot, args.force, inputs=[args.file])
    plots.check(args.plot)
    formula = random_model(args.model)
    factors, names = axis_names(formula), list(formula.components)
    sets = _planning.guesses(args.components, names)
    ratios = [parse_ratio(text, names) for text in args.ratio]
    cells = read_cells(args.file, factors)
    design = _design(formula, factors, cells)
    values = np.atleast_2d(sets)
    covariance = np.array([design.covariance(guess) for guess in values])
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    for ratio in ratios:
        value, gradient = linearised(ratio.top, ratio.bottom, np.atleast_2d(sets))
        names.append(ratio.name)
        values = np.column_stack([values, value])
        variance = np.einsum("gp,gpq,gq->g", gradient, covariance, gradient)
        variances = np.column_stack([variances, variance])
    errors, records = np.sqrt(variances.clip(0)), int(sum(cells.counts))

    if args.plot is not None:
        plots.save(_picture(factors, cells), args.plot)
    if args.json:
        which = slice(None) if sets.ndim == 2 else 0
        result = {
            "terms": design.terms,
            "n_obs": records,
            "components": sets,
            "std_errors": errors[which, : len(design.terms)],
            "covariance": covariance[which],
            "ratios": [
                {"name": names[p], "value": values[which, p], "std_error": errors[which, p]}
                for p in range(len(design.terms), len(names))
            ],
        }
        print_json(result)
    elif args.csv:
        rows = ([k + 1, names[p], values[k, p], errors[k, p]] for k, p in np.ndindex(values.shape))
        write_csv(["guess", "term", "value", "std_error"], rows)
    else:
        levels = zip(design.terms[:-1], design._levels, strict=False)
        heading = f"{counted(records, 'record')}: " + ", ".join(
            f"{n:,} levels of {term}" for term, n in levels
        )
        print(Report(heading, [], [errors_table(names, values, errors)]).text())
    return 0


def _design(formula: "Formula", factors: Sequence[str], cells: Cells) -> "Design":
    """Built from the filled cells, since a list of them may stand for a table too large to hold."""
    import numpy as np

    from .. import _core
    from .._data.counts import Counts
    from .._methods.henderson1.design import Design

    counts = np.array(cells.counts)
    if not counts.any():
        raise VCError("Every count is zero, so the design has no records. Fill some cells.")
    codes, axes = np.array(cells.codes, np.int64)[counts > 0], list(map(factors.index, formula.factors))
    columns = [(np.ascontiguousarray(codes[:, axis]), 0, len(cells.labels[axis])) for axis in axes]
    table = _core.summarise(columns, [], [], counts[counts > 0], 0)[0]
    filled = Counts(formula.factors, tuple(range(len(cells.labels[axis])) for axis in axes), table)
    return Design._announced(formula, filled, 0, [])


def _picture(factors: Sequence[str], cells: Cells) -> Any:
    """The first factor runs down, and the combinations of the others across."""
    from .._results.plots import pattern_figure

    across = sorted({code[1:] for code in cells.codes})
    column = {code: k for k, code in enumerate(across)}
    labels = [":".join(axis[k] for axis, k in zip(cells.labels[1:], code, strict=True)) for code in across]
    return pattern_figure(
        [code[0] for code in cells.codes],
        [column[code[1:]] for code in cells.codes],
        cells.counts,
        names=(factors[0], ":".join(factors[1:])),
        labels=(cells.labels[0], labels),
    )
