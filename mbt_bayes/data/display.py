"""How data are shown at a prompt and in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from html import escape

import pandas as pd


class Displayed(ABC):
    """Data that show a headline, their notes, and their rates by age."""

    notes: tuple[str, ...]

    @abstractmethod
    def headline(self) -> str:
        """One line that says what the data hold."""

    @abstractmethod
    def by_age(self) -> pd.DataFrame:
        """The observed rates, as the ``check`` command shows them."""

    def remarks(self) -> tuple[str, ...]:
        """The notes, and whatever else a reader of the rates by age must know."""
        return self.notes

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.headline()}>"

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(note)}</li>" for note in self.remarks())
        short = "{:.4g}".format
        rows = self.by_age().to_html(index=False, max_rows=30, na_rep="", float_format=short)
        return f"<div><p><b>{escape(self.headline())}</b></p><ul>{items}</ul>{rows}</div>"
