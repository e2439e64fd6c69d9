"""yrzhpc report."""

from argparse import Namespace
from pathlib import Path

from yrzhpc.commands import COMPLETE
from yrzhpc.commands.export import make_folder
from yrzhpc.measured.reading import read
from yrzhpc.report.measured.figures import notes, tables
from yrzhpc.report.page import write_report
from yrzhpc.study.saved import load, with_corrections

_ROWS_SHOWN = 40


def main(arguments: Namespace) -> int:
    paths: list[Path] = arguments.results
    measured = [read(path) for path in dict.fromkeys(arguments.measurements)]
    loaded = [(path, with_corrections(load(path))) for path in dict.fromkeys(paths)]
    folder = make_folder(arguments.output or paths[0].with_name(f"{paths[0].stem}-report"))
    for file in measured:
        for table in tables(file):
            print(table.as_text(_ROWS_SHOWN), end="\n\n")
        for note in notes(file):
            print(f"note: {note}")
    for figure in write_report(loaded, folder, measured):
        print(f"Figure: {figure}")
    print(f"Report: {folder / 'index.html'}")
    return COMPLETE
