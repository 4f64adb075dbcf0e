"""What the studies share: their options, a record of each step, and the page of results."""

import argparse
import hashlib
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import joblib
import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

import mbt_bayes as mbt
from case_studies.tables import markdown

Result = TypeVar("Result")
SEEDED: dict[str, Any] = {"seed": 1, "progress": False}
_SLOT = re.compile(r"<!--([\w-]+)-->.*?<!--/-->", re.DOTALL)


@dataclass
class Study:
    """One run of a study.

    The study's README.md is its own template: whatever stands between ``<!--name-->`` and
    ``<!--/-->`` is replaced by the result of that name.
    """

    name: str
    full: bool
    out: Path
    keep: Path | None = None
    files: Sequence[Path] = ()
    _slots: dict[str, str] = field(default_factory=dict)
    _warnings: Counter[tuple[str, str]] = field(default_factory=Counter)

    @classmethod
    def from_command(
        cls, name: str, about: str | None, files: Sequence[str] = (), source: str = ""
    ) -> "Study":
        """Read the command line. ``files`` are outside data, and ``source`` says where they are."""
        parser = argparse.ArgumentParser(
            f"python -m case_studies.{name}", description=about, epilog=source
        )
        if files:
            parser.add_argument("data", type=Path, help=f"the folder with {', '.join(files)}")
        parser.add_argument("--full", action="store_true", help="the setting that the page reports")
        parser.add_argument(
            "--out", type=Path, default=Path("out", name), help="default: %(default)s"
        )
        parser.add_argument(
            "--keep",
            type=Path,
            metavar="FOLDER",
            help="keep finished steps here and reuse them; empty it when code or data change",
        )
        options = parser.parse_args()
        paths = [options.data / file for file in files]
        if missing := [path.name for path in paths if not path.is_file()]:
            parser.error(f"{options.data} lacks {', '.join(missing)}. {source}")
        try:
            for folder in filter(None, (options.out, options.keep)):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {error.filename}: {error.strerror}")
        return cls(name, options.full, options.out, options.keep, paths)

    def step(self, label: str, task: Callable[..., Result], *args: Any, **options: Any) -> Result:
        """``task(*args, **options)``, unless it was kept. Warnings are counted, and shown once."""
        call = repr((mbt.__version__, self.name, label, task.__name__, args, options))
        path = self.keep and self.keep / f"{hashlib.sha256(call.encode()).hexdigest()[:20]}.pkl"
        print(label, file=sys.stderr, flush=True)
        if path and path.exists():
            result, messages = joblib.load(path)
        else:
            with warnings.catch_warnings(record=True) as caught:
                for category in (mbt.ConvergenceWarning, mbt.DataWarning):
                    warnings.simplefilter("always", category)
                result = task(*args, **options)
            messages = [str(warning.message) for warning in caught]
            if path:
                joblib.dump((result, messages), path.with_suffix(".part"))
                path.with_suffix(".part").replace(path)
        for message in messages:
            words = " ".join(message.split())
            if all(words != shown for _, shown in self._warnings):
                print(f"  warning: {message}", file=sys.stderr)
            self._warnings[label, words] += 1
        return result

    def say(self, **phrases: object) -> None:
        """Put words or numbers on the page."""
        self._slots |= {name: str(phrase) for name, phrase in phrases.items()}

    def table(self, name: str, table: pd.DataFrame, shown: pd.DataFrame | None = None) -> None:
        """Write a table as CSV, and put it, or a more readable form of it, on the page."""
        (self.out / "tables").mkdir(exist_ok=True)
        table.to_csv(self.out / "tables" / f"{name}.csv", float_format="%.6g")
        self._slots[name] = f"\n\n{markdown(table if shown is None else shown)}\n\n"

    def figure(self, name: str, axes: Any) -> None:
        """Write the figure that holds these axes, as a PNG with a small palette."""
        figure, path = axes.flat[0].figure, self.out / f"{name}.png"
        figure.savefig(path, dpi=90)
        plt.close(figure)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)

    def finish(self) -> None:
        """Write the page, and the list of warnings."""
        rows = [(*key, count) for key, count in self._warnings.items()]
        raised = pd.DataFrame(rows, columns=["step", "warning", "times"]).set_index("step")
        self.table("warnings", raised)
        quick = "the quick setting. **The prose describes the full one, and may not fit them**"
        self.say(setting="the full setting" if self.full else quick, warned=raised.times.sum())
        template = (Path(__file__).parent / self.name / "README.md").read_text("utf-8")
        page = _SLOT.sub(lambda slot: f"<!--{slot[1]}-->{self._slots[slot[1]]}<!--/-->", template)
        (self.out / "README.md").write_text(page, "utf-8")
        print(f"The results are in {self.out / 'README.md'}")
