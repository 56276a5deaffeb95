"""`vc fit`: variance components from files."""

import argparse
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._base.arguments import thread_count
from .._base.errors import VCError, counted
from .._base.report import Report
from .._data.cells import Cells, tabulate
from .._data.labels import ranks
from .._methods import METHODS
from .._methods.fitting import fit_traits
from .._model.formula import Formula, parse_formula
from .._results import plots
from .._results.inference import tail
from ._groups import Group, tabulate_groups
from ._input import add_data_arguments, source
from ._output import add_force_option, add_format_options, check_output, print_json, write_csv
from ._ratios import parse_ratio
from ._results import DEFAULT_LEVEL, Result
from ._terminal import Progress, tell

HELP = "Estimate variance components, with their standard errors and intervals."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser, "milk ~ (1|sire) + (1|herd)")
    parser.add_argument(
        "--ratio",
        action="append",
        default=[],
        metavar="[NAME=]TOP[/BOTTOM]",
        help="a ratio of components, over their total by default, such as 'h2=4*sire'; may be repeated",
    )
    parser.add_argument(
        "--by", action="append", default=[], metavar="COLUMN", help="fit each group apart; may be repeated"
    )
    parser.add_argument(
        "--method",
        choices=list(METHODS),
        help="the default is 1 without fixed terms and 3 with them",
    )
    parser.add_argument(
        "--level", type=float, default=DEFAULT_LEVEL, help="of the intervals (default: %(default)s)"
    )
    parser.add_argument(
        "--approximate",
        action="store_true",
        help="approximate the standard errors of a very large table, as exact=False does in Python",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="for the fit (default: every core)")
    add_format_options(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the components with their intervals")
    parser.add_argument("--plot-cells", metavar="FILE", help="draw the filled cells of the first two factors")
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    model = parse_formula(args.formula)
    ratios = [parse_ratio(text, model.components) for text in args.ratio]
    threads = thread_count(args.threads)
    tail(args.level)
    _check_pictures(args)

    def fit(cells: Cells) -> Result:
        options = {"method": args.method, "threads": args.threads, "exact": not args.approximate}
        return Result(fit_traits(args.formula, cells, **options), ratios, args.level)

    if args.by:
        return _run_groups(args, model, threads, fit)
    with Progress() as progress:
        cells = tabulate(model, source(args, progress), threads)
        progress(f"Fitting {counted(cells.n_obs, 'record')} in {counted(len(cells), 'cell')}", at_once=True)
        # The pattern is drawn first, since it helps most when the model cannot be estimated.
        if args.plot_cells and len(cells):
            _plot_cells(cells, model, args.plot_cells)
        result = fit(cells)
    if args.plot:
        panels = [
            plots.Panel(
                trait if len(result.fits) > 1 else "",
                own.terms,
                own.estimates,
                own.intervals(level=args.level),
            )
            for trait, own in result.fits.items()
        ]
        plots.save(plots.components_figure(panels, args.formula, args.level), args.plot)
    if args.json:
        print_json(result.to_dict())
    elif args.csv:
        _tell_notes(result.notes)
        rows = result.rows()
        write_csv(list(rows[0]), (row.values() for row in rows))
    else:
        print(result.report().text())
    return 0


def _check_pictures(args: argparse.Namespace) -> None:
    paths = [path for path in (args.plot, args.plot_cells) if path is not None]
    for path in paths:
        check_output(path, args.force, inputs=args.files)
        plots.check(path)
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise VCError("--plot and --plot-cells name the same file. Give each picture its own.")
    if args.plot_cells and args.by:
        raise VCError("--plot-cells draws one table, and --by makes several. Leave out one of them.")


def _plot_cells(cells: Cells, model: Formula, path: str) -> None:
    counts = cells._counts
    names = list(dict.fromkeys([*(c for term in model.random for c in term.columns), *counts.factors]))[:2]
    codes, labels = [np.zeros(len(cells), np.intp)] * 2, [[""], [""]]
    for axis, name in enumerate(names):
        # A label whose records were all dropped is no level of the fit.
        used, code = np.unique(counts.codes(name), return_inverse=True)
        levels = np.asarray(counts.levels[counts.factors.index(name)])[used]
        rank = ranks(levels)
        codes[axis], labels[axis] = rank[code], levels[np.argsort(rank)].tolist()
    figure = plots.pattern_figure(
        codes[0], codes[1], counts.table.counts, names=(names[0], names[-1]), labels=(labels[0], labels[1])
    )
    plots.save(figure, path)


def _tell_notes(notes: Sequence[str], about: str = "") -> None:
    """CSV has no place for notes, so they go to standard error."""
    for note in notes:
        tell(f"vc: note: {about}{note}")


def _run_groups(
    args: argparse.Namespace, model: Formula, threads: int, fit: Callable[[Cells], Result]
) -> int:
    by = list(dict.fromkeys(args.by))
    results: dict[Group, Result | str] = {}
    with Progress() as progress:
        groups, notes = tabulate_groups(model, source(args, progress), by, threads)
        for at, (group, cells) in enumerate(groups.items(), 1):
            progress(f"Fitting group {at:,} of {len(groups):,}")
            try:
                results[group] = fit(cells)
            except VCError as error:
                results[group] = str(error)
    failed = sum(isinstance(result, str) for result in results.values())
    if args.plot and failed < len(results):
        _plot_groups(args, model, by, results)
    if args.json:
        entries = [
            {"group": dict(zip(by, group, strict=True))}
            | ({"error": result} if isinstance(result, str) else result.to_dict())
            for group, result in results.items()
        ]
        print_json({"groups": entries, "notes": notes})
    elif args.csv:
        _tell_notes(notes)
        _write_groups(by, results)
    else:
        reports = [Report("", notes, [])] if notes else []
        for group, result in results.items():
            report = Report(f"Not fitted. {result}", [], []) if isinstance(result, str) else result.report()
            reports.append(replace(report, heading=f"{_title(by, group)}: {report.heading}"))
        print("\n\n".join(report.text() for report in reports))
    if failed == len(results):
        raise VCError("No group could be fitted. The results give the reason for each.")
    if failed:
        tell(f"vc: warning: {failed:,} of {len(results):,} groups could not be fitted.")
    return 0


def _title(by: Sequence[str], group: Group) -> str:
    return ", ".join(f"{name} {label}" for name, label in zip(by, group, strict=True))


def _write_groups(by: Sequence[str], results: Mapping[Group, Result | str]) -> None:
    rows = []
    for group, result in results.items():
        if isinstance(result, str):
            rows.append((group, {"error": result}))
        else:
            _tell_notes(result.notes, f"{_title(by, group)}: ")
            rows += [(group, row) for row in result.rows()]
    columns = [*next((row for _, row in rows if "error" not in row), {}), "error"]
    header = [f"by_{name}" if name in columns else name for name in by] + columns
    write_csv(header, ([*group, *map(row.get, columns)] for group, row in rows))


def _plot_groups(
    args: argparse.Namespace, model: Formula, by: Sequence[str], results: Mapping[Group, Result | str]
) -> None:
    """A panel for each component, in which the groups can be compared."""
    names = [", ".join(group) for group in results]
    panels = []
    for trait in model.responses:
        values = np.full((len(results), len(model.components), 3), np.nan)
        for at, result in enumerate(results.values()):
            if isinstance(result, Result):
                own = result.fits[trait]
                values[at] = np.column_stack([own.estimates, own.intervals(level=args.level)])
        for at, term in enumerate(model.components):
            title = f"{trait}: {term}" if len(model.responses) > 1 else term
            panels.append(plots.Panel(title, names, values[:, at, 0], values[:, at, 1:]))
    plots.save(plots.components_figure(panels, f"{args.formula}, by {', '.join(by)}", args.level), args.plot)
