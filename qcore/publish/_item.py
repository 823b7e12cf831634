"""The item that a notebook makes: its parameters, numbers, picture and claims."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from qcore._base import checks, disk
from qcore._base import text as _text
from qcore.gallery._claims import RELATIONS, Claim, as_markdown
from qcore.pipeline import _files, _parameters, _session
from qcore.pipeline._kept import Kept
from qcore.pipeline.store import Job
from qcore.publish import (
    _claims,
    _formats,
    _progress,
    _settings,
    _table_latex,
    _table_picture,
    style,
)
from qcore.publish._claims import Numbers, Reading
from qcore.publish._progress import Key


class Item:
    """One figure or table: its parameters, its numbers, its picture and its claims.

    Start it right after the parameters cell, as `Item(name, globals())`. It checks the parameters,
    and puts them back into the namespace in their proper types. Nothing is written before `finish`.

    Parameters
    ----------
    name : str
        "<paper>/<notebook's name>", which names the files.
    namespace : dict
        The notebook's `globals()`.
    settings : dict, optional
        For each parameter, the values at which a claim is the paper's: one value, a set of
        values, a function that says whether a value is one, or `...` for any. At other values the
        claims count as ours. qcore knows the settings of its own five papers. Any other
        parameter is held to its default in the parameters cell.

    Attributes
    ----------
    reduced : bool
        Whether the samples are smaller than the paper's. It starts true at smoke scale.

    Raises
    ------
    ValueError
        If the parameters cell has not run, or a parameter is unknown or has a bad value.
    """

    def __init__(
        self, name: str, namespace: dict[str, Any], *, settings: Mapping[str, object] | None = None
    ) -> None:
        self._paper, self._name = name.split("/")
        self._namespace = namespace
        self._parameters = _session.parameters(namespace)
        namespace.update(self._parameters)
        for parameter in settings or ():
            checks.choice("a parameter in settings", parameter, self._parameters)
        stated = {**_settings.SETTINGS.get(self._paper, {}).get(self._name, {}), **(settings or {})}
        self._defaults = _settings.defaults(namespace)
        self._settings = self._defaults | dict.fromkeys(_parameters.COMMON, ...) | stated
        self._changed = bool(_settings.departures(stated, self._parameters))
        self._shortened = _settings.is_shortened(stated, self._parameters)
        default = _files.results_folder() / "interactive" / self._paper
        self._folder = Path(str(self._parameters.pop("out_dir") or default)).expanduser()
        self.reduced = self._parameters["scale"] == "smoke"
        self._caption = ""
        self._kept: list[Kept] = []
        self._files: dict[str, str | bytes] = {}
        # Keyed, so that running a cell again replaces what it gave before.
        self._numbers: dict[tuple, dict[str, object]] = {}
        self._claims: dict[str, Claim] = {}
        self._departures: dict[str, list[str]] = {}  # by claim: the parameters that made it ours

    def run(self, jobs: Mapping[Key, Job]) -> dict[Key, Any]:
        """Compute jobs, with a progress bar. Stored results, and at long scale kept ones, are read.

        Parameters
        ----------
        jobs : dict of Job
            Under any keys. They run in this order.

        Returns
        -------
        dict
            Each job's result, under the job's key.

        Raises
        ------
        ValueError
            If the parameters cell has been edited and run since the item was made.
        """
        self._check_parameters_are_current()
        kept = _progress.kept(jobs) if self._parameters["scale"] == "long" else {}
        self._kept += kept.values()
        return _progress.results({**jobs, **kept})

    def record(self, numbers: Numbers, /, *, ci95: Literal[0] | None = 0, **keys: object) -> None:
        """Put numbers into the item's CSV, one row for each.

        Parameters
        ----------
        numbers : Estimate, Share, OneRun, array_like, or a list of these
            An estimate brings its 95% interval. A plain number is exact, unless `ci95` is None.
        ci95 : 0 or None
            None leaves that column empty, for numbers that are random but have no interval: one
            sample path, a quantile of the runs, or a setting that was tuned by simulation.
        **keys : object or array_like
            The columns that say what each number is, such as `load=loads`. They are broadcast
            against `numbers`. A row replaces an earlier one with the same keys.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If the keys do not broadcast against the numbers, or `ci95` is anything else.
        """
        if np.ndim(ci95) or ci95 not in (0, None):  # type: ignore[arg-type]
            raise ValueError(f"ci95 must be 0 or None, not {ci95}: an Estimate brings an interval")
        columns = (np.asarray(key, dtype=object) for key in keys.values())
        for value, width, *labels in np.broadcast(*_claims.split(numbers), *columns):
            row = dict(zip(keys, labels, strict=True))
            self._numbers[tuple(row.items())] = row | {
                "value": value,
                "ci95": "" if ci95 is None else width,
            }

    def claim(
        self,
        text: str,
        measured: Numbers,
        *,
        basis: str = "as printed",
        published_ci95: ArrayLike = 0,
        exact: bool | None = None,
        threshold: bool | None = None,
        labels: ArrayLike | None = None,
        readings: Mapping[str, Numbers | Reading] | None = None,
        reduced: bool = False,
        setting: Mapping[str, object] | None = None,
        general: bool = False,
        **relation: ArrayLike,
    ) -> None:
        """Judge one statement by the rule of docs/verdicts.md.

        Parameters
        ----------
        text : str
            The statement. It replaces an earlier claim with the same text.
        measured : Estimate, Share, OneRun, array_like, or a list of these
            Our number. Arrays make one claim about every entry, and the worst is reported.
        basis : {"as printed", "corrected", "reconstructed", "ours"}
            Whose settings it was tested on. It becomes "ours" if a parameter has left the paper's.
        published_ci95 : float or array_like
            The half-width that the paper gives its number. It widens `equals` and `about`.
        exact : bool, optional
            For `equals`: whether the published value is exact, or else simulated and allowed 2%.
            By default a plain number is exact, and text is simulated.
        threshold : bool, optional
            Whether the value is a limit that we chose for the paper's words. By default it is, in
            an inequality that is not `general`, with one plain number other than 0 and 1.
        labels : array_like of str, optional
            A name for each entry, by which those that fail are listed.
        readings : dict, optional
            By the name of another reading of the paper, what was measured under it, or a
            `Reading`. If the claim fails, those under which it holds make its `holds_if`.
        reduced : bool
            Marks this claim alone as resting on a smaller sample than the paper's.
        setting : dict, optional
            For a claim about one point of a sweep, that point, such as `{"loads": load}`. The
            sweep's other points then have no say in its basis.
        general : bool
            Whether the claim is the paper's whatever the parameters: a theorem, or a case that
            the notebook has itself checked to be the paper's.
        **relation : float, str or array_like
            One of `equals`, `about`, `at_least`, `at_most`, `above` and `below`, with the published
            value. Give a printed number as text, such as "3.545", to allow for its rounding.

        Returns
        -------
        None
            `finish` shows the verdicts.

        Raises
        ------
        TypeError
            Unless there is exactly one relation.
        ValueError
            If a number is not finite; if the labels do not fit; if the relation, the basis or a
            parameter in `setting` is unknown; or if the parameters cell has been run with edits.
        """
        self._check_parameters_are_current()
        if len(relation) != 1:
            raise TypeError(f"A claim takes one of {', '.join(RELATIONS)}: not {list(relation)}")
        ((name, published),) = relation.items()
        if threshold is None:
            threshold = not general and _claims.is_threshold(name, published)
        judged = _claims.record(
            measured,
            name,
            published,
            readings,
            published_ci95=published_ci95,
            exact=exact,
            labels=labels,
        )
        checks.choice("basis", basis, _claims.BASES)
        values = {} if general else dict(self._parameters)
        for parameter, value in (setting or {}).items():
            checks.choice("a parameter in setting", parameter, self._parameters)
            values[parameter] = value
        departures = [] if basis == "ours" else _settings.departures(self._settings, values)
        reduced = reduced or self.reduced or _settings.is_shortened(self._settings, values)
        self._departures[text] = departures
        self._claims[text] = {
            "claim": text,
            "relation": name,
            "threshold": bool(threshold),
            "basis": "ours" if departures else basis,
            "size": "reduced" if reduced else "paper",
            **judged,
        }

    def figure(self, figure: Figure, caption: str, *, note: str = "") -> None:
        """Take the item's figure, and show it. Changed settings and a reduced size are marked.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            The finished figure. It is closed afterwards.
        caption : str
            Plain text, with mathematics between dollar signs.
        note : str
            A few words to print on the figure and after the caption, such as "Reconstruction".

        Returns
        -------
        None
            `finish` writes it as PNG and PDF.

        Raises
        ------
        ValueError
            If matplotlib cannot parse the mathematics in a label.
        """
        self._picture(figure, caption, [note, *self._marks(measured=True)])

    def diagram(self, figure: Figure, caption: str, *, note: str = "") -> None:
        """As `figure`, for a drawing that shows no measured numbers, and so has no sample size.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            The finished drawing. It is closed afterwards.
        caption : str
            Plain text, with mathematics between dollar signs.
        note : str
            A few words to print on the drawing and after the caption, such as "Reconstruction".

        Returns
        -------
        None
            `finish` writes it as PNG and PDF.

        Raises
        ------
        ValueError
            If matplotlib cannot parse the mathematics in a label.
        """
        self._picture(figure, caption, [note, *self._marks(measured=False)])

    def table(self, table: pd.DataFrame, caption: str) -> None:
        """Take the item's table, and show it. Changed settings and a reduced size are marked.

        Parameters
        ----------
        table : pandas.DataFrame
            Headings and cells that are ready to print. The index is left out. In LaTeX it is
            wrapped, split or continued to fit a page, as docs/citing.md describes.
        caption : str
            Plain text, with mathematics between dollar signs, as in the cells.

        Returns
        -------
        None
            `finish` writes it as Markdown and LaTeX, and as PNG unless the item has a figure too.
        """
        marks = self._marks(measured=True)
        self._caption = " ".join([caption, *(f"{mark}." for mark in marks)])
        rows = [list(map(str, row)) for row in (table.columns, *table.to_numpy(object))]
        text = f"{_text.markdown(self._caption)}\n\n{_text.markdown_table(rows)}"
        self._files |= {"md": text, "tex": _table_latex.as_latex(rows, self._caption)}
        if "pdf" not in self._files:  # of an item with a figure too, the picture is the figure
            self._files["png"] = _table_picture.as_png(rows, ". ".join(marks))
        display(Markdown(text))

    def finish(self) -> None:
        """Write the item's files, and show its verdicts.

        They go to `out_dir`, or without one to `results/interactive/<paper>/`.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If the item has no figure, table or diagram, or if the parameters cell has been edited
            and run since the item was made.
        OSError
            If the folder cannot be written.
        """
        self._check_parameters_are_current()
        if not self._files:
            raise ValueError("Call item.figure, item.table or item.diagram before item.finish")
        numbers = {"csv": _formats.as_csv(self._numbers.values())} if self._numbers else {}
        for suffix, content in (self._files | numbers | {"json": self._json()}).items():
            disk.write(self._folder / f"{self._name}.{suffix}", content)
        if self._claims:
            display(Markdown(as_markdown(self._claims.values())))
        if changed := sorted({name for names in self._departures.values() for name in names}):
            names = ", ".join(f"`{name}`" for name in changed)
            display(Markdown(f"Claims that rest on the changed {names} count as ours."))

    def _check_parameters_are_current(self) -> None:
        """Otherwise new results would be judged, and filed, under the old parameters."""
        if _settings.defaults(self._namespace) != self._defaults:
            raise ValueError("The parameters have changed. Run all cells again, from theirs down.")

    def _marks(self, *, measured: bool) -> list[str]:
        marks = ["Changed settings"] if self._changed else []
        if measured and (self.reduced or self._shortened):
            marks.append("Reduced sample size")
        return marks

    def _picture(self, figure: Figure, caption: str, notes: list[str]) -> None:
        if mark := ". ".join(filter(None, notes)):
            figure.supxlabel(mark, x=0.99, ha="right", size=7, style="italic", color=style.GREY)
        style._tidy(figure)
        self._caption = f"{caption} {mark}." if mark else caption
        self._files |= _formats.as_pictures(figure)
        plt.close(figure)
        image = Image(self._files["png"], width=round(130 * figure.get_figwidth()))
        display(image, Markdown(_text.markdown(self._caption)))

    def _json(self) -> str:
        code = _session.fingerprint(self._namespace)
        head = {"paper": self._paper, "item": self._name, "caption": self._caption}
        return _formats.as_json(head, self._parameters, code, self._claims.values(), self._kept)
