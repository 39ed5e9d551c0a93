"""What the benchmark scripts share: options, replicates in parallel, and Markdown tables."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import gamsel


def options(description: str | None, replicates: int = 0, parts: Iterable[str] = ()) -> Any:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    if replicates:
        parser.add_argument("--replicates", type=int, default=replicates)
    if names := list(parts):
        parser.add_argument("--only", nargs="+", choices=names, default=names)
    return parser.parse_args()


def each(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]], jobs: int) -> list[Any]:
    return list(Parallel(n_jobs=jobs)(delayed(function)(*case) for case in cases))


def fit(*args: Any, **kwargs: Any) -> gamsel.Results:
    """A fit without its warnings. Every replicate counts, converged or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gamsel.GamselWarning)
        return gamsel.fit(*args, **kwargs)


def show(title: str, rows: Iterable[dict[str, Any]]) -> None:
    table = pd.DataFrame(list(rows), dtype=object).fillna("")
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print(f"\n## {title}\n", flush=True)
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)
