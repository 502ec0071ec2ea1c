"""Reproduce the studies of Wang, Lin and Zhao (2024), with the peers on the same data.

    python benchmarks/paper.py DATA_FOLDER --minutes 60
    python benchmarks/paper.py DATA_FOLDER --quick --out /tmp/quick

Replicates run in rounds over all settings, and each is saved as it ends, so a second call goes on where the
first stopped. The tables in OUT are rewritten from all saved replicates, and keep the rows of methods that have none.
`figures.py` draws them.
"""

import argparse
import importlib.util
import json
import time
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import studies
from joblib import Parallel, delayed

HERE = Path(__file__).parent
MEASURES = ["fdr", "power", "n_selected", "distinct"]


def identity(setting):
    return zlib.crc32(repr((setting.study, setting.factors)).encode())


def replicate(setting, name, number, data, folder, deadline):
    """One method on one data set. The data depend on the setting and the number alone, so methods share them."""
    path = folder / f"{identity(setting)}-{zlib.crc32(name.encode())}-{number}.json"
    if path.exists() or time.time() > deadline:
        return
    warnings.simplefilter("ignore")
    adata = setting.make(np.random.default_rng([identity(setting), number]), data)
    truth, rows = adata.var["marker"].to_numpy(bool), []
    try:
        select = setting.methods[name](adata, number)
    except Exception as error:
        if name != "ClusterDE":
            raise
        print(f"ClusterDE failed on {setting.factors}: {error}")
        variants = {}
    else:
        variants = {name: select}
    if name == "paper, 10 splits":
        variants["paper, mean inclusion"] = partial(select, inclusion="mean")
    for method, chooser in variants.items():
        for level in setting.levels:
            chosen = chooser(level)
            verdict = getattr(chooser, "verdict", None)
            figures = {
                "fdr": (chosen & ~truth).sum() / max(1, chosen.sum()),
                "power": (chosen & truth).sum() / truth.sum() if truth.any() else None,
                "n_selected": int(chosen.sum()),
                "distinct": None if verdict is None else float(verdict == "distinct"),
            }
            rows.append({"study": setting.study, **setting.factors, "method": method, "level": level, **figures})
    path.with_suffix(".part").write_text(json.dumps(rows))
    path.with_suffix(".part").replace(path)


def write_tables(folder, out):
    rows = [row for path in sorted(folder.glob("*.json")) for row in json.loads(path.read_text())]
    for study in dict.fromkeys(row["study"] for row in rows):
        runs = pd.DataFrame([row for row in rows if row["study"] == study]).drop(columns="study")
        runs[MEASURES] = runs[MEASURES].astype(float)
        grouped = runs.groupby([name for name in runs if name not in MEASURES])
        table = grouped.mean().join(grouped[MEASURES[:3]].sem().add_suffix("_se")).assign(replicates=grouped.size())
        if (path := out / f"{study}.csv").exists():
            earlier = pd.read_csv(path, index_col=table.index.names)
            table = pd.concat([table, earlier.drop(runs["method"].unique(), level="method", errors="ignore")])
        table.sort_index().round(3).to_csv(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--out", type=Path, help="default: benchmarks/results, or benchmarks/runs/quick")
    parser.add_argument("--runs", type=Path, default=HERE / "runs", help="where replicates are saved")
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--peer-replicates", type=int, default=2, help="for ClusterDE, which is slow")
    parser.add_argument("--minutes", type=float, default=60, help="start nothing new after this")
    parser.add_argument("--studies", nargs="+", help="default: all")
    parser.add_argument("--methods", nargs="+", default=[""], help="those whose names start so; default: all")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="one setting per study, once, without ClusterDE")
    arguments = parser.parse_args()

    settings = [each for each in studies.settings() if each.study in (arguments.studies or [each.study])]
    folder, out, n_peer = arguments.runs, arguments.out or HERE / "results", arguments.peer_replicates
    if arguments.quick:
        settings, folder = list({each.study: each for each in settings}.values()), folder / "quick"
        out, n_peer, arguments.replicates = arguments.out or folder, 0, 1
    if n_peer and importlib.util.find_spec("clusterde_py") is None:
        print("Leaving out ClusterDE: pip install -r benchmarks/requirements.txt")
        n_peer = 0
    for path in (folder, out):
        path.mkdir(parents=True, exist_ok=True)
    deadline = time.time() + 60 * arguments.minutes
    Parallel(arguments.jobs)(
        delayed(replicate)(setting, name, number, arguments.data, folder, deadline)
        for number in range(arguments.replicates)
        for setting in settings
        for name in setting.methods
        if name.startswith(tuple(arguments.methods))
        if (name != "ClusterDE" or number < n_peer) and time.time() < deadline
    )
    write_tables(folder, out)
    print(f"The tables are in {out}")


if __name__ == "__main__":
    main()
