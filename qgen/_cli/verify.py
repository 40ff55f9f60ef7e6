"""`qgen verify`."""

import json
from argparse import Namespace
from collections import Counter

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qgen._paper.verification import CLAIMS

_STYLES = {"holds": "green", "corrected": "yellow", "FAILED": "bold red"}


def run(options: Namespace) -> int:
    verdicts = [claim.judge() for claim in CLAIMS]
    counts = Counter(verdict.outcome for verdict in verdicts)
    if options.json:
        print(json.dumps([verdict._asdict() for verdict in verdicts], indent=2))
        return int(counts["FAILED"] > 0)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("place in the paper", "what", "verdict", "checks", "method", ""):
        table.add_column(
            heading, overflow="fold", no_wrap=heading in ("verdict", "checks", "method")
        )
    for place, subject, outcome, method, detail, checks in verdicts:
        verdict, target = Text(outcome, _STYLES[outcome]), checks.replace("paper", "paper only")
        table.add_row(place, Text(subject), verdict, target, method, Text(detail))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    console.print(table)
    print(f"{counts['holds']} hold, {counts['corrected']} are corrected, {counts['FAILED']} failed")
    return int(counts["FAILED"] > 0)
