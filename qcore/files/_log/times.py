"""A column's cells as lengths of time or as instants, in the network's unit."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcore.files._log import doubts, durations, headings, numbers, stamps
from qcore.files._log.column import Column, Notes
from qcore.files._log.headings import Heading
from qcore.files._log.options import Options
from qcore.files._schema import SECONDS


class Instants(NamedTuple):
    """Times as sums of an integer and a float, which is NaN for a placeholder."""

    whole: np.ndarray
    part: np.ndarray
    unit: str | None  # None for the network's
    form: str  # "numbers", "durations", "clock times" or "stamps"

    def between(self, first: slice | np.integer, second: slice) -> np.ndarray:
        return (self.whole[second] - self.whole[first]) + (self.part[second] - self.part[first])


@dataclass(frozen=True)
class Reader:
    """What is known of how a log writes its times."""

    options: Options
    mark: str
    unit: str | None
    notes: Notes

    def lengths(self, cells: Column, heading: Heading, role: str) -> tuple[np.ndarray, str]:
        """Service times or gaps, and words for their unit."""
        if any(durations.is_duration(text.lstrip("-")) for text in (cells.texts[0], cells.usual)):
            values = durations.read(cells, heading.layout, self.options.decimal)
            own: str | None = "seconds"
            told = "as durations"
        elif numbers.is_number(cells.texts[0]) or numbers.is_number(cells.usual):
            values, own = numbers.read(cells, self.mark), self._unit(cells, heading, role)
            told = self._words(own)
        else:
            cells.fail(0, "'{}' is not a duration. Write a number, or h:mm:ss")
        name = "service time" if role == "service" else "gap"
        cells.refuse(values < 0, f"The {name} {{}} is negative. Correct it, or empty the cell")
        return self.convert(values, own, cells, role), told

    def instants(self, cells: Column, heading: Heading, role: str) -> Instants:
        """Arrivals, or the starts and ends of services, with a warning of placeholders."""
        times = self._instants(cells, heading, role)
        if (void := np.isnan(times.part)).any():
            row = void.argmax()
            self.notes.warn(
                cells.lines[row],
                f"{cells.texts[row]} is a placeholder for a missing date. Its gap would dwarf the "
                f"rest, so it is left out ({void.sum():,} in all). Fill in the true time",
            )
        return times

    def convert(self, values: np.ndarray, own: str | None, cells: Column, role: str) -> np.ndarray:
        """From their `own` unit into the network's, by one exact factor."""
        if not own:
            return values
        if not self.unit:
            fix = "Give the network's file a `time_unit`, in which its other numbers are"
            cells.fail(0, f"The {role} times have a unit, and the network has none. {fix}")
        ratio = SECONDS[own] / SECONDS[self.unit]
        return values * round(ratio) if ratio >= 1 else values / round(1 / ratio)

    def how(self, times: Instants) -> str:
        return self._words(times.unit) if times.form == "numbers" else f"as {times.form}"

    def _instants(self, cells: Column, heading: Heading, role: str) -> Instants:
        usual, zeros = cells.usual, np.zeros(len(cells), np.int64)
        # "arrival day" may head 20250307, and no count in a heading's unit is as long as a stamp.
        stated = getattr(self.options, f"{role}_unit") or (
            heading.unit not in (None, "days") and len(usual) < 12
        )
        if numbers.is_number(usual) and (stated or not stamps.are_compact(cells)):
            return self._counts(cells, heading, role)
        if durations.is_duration(usual):
            layout = heading.layout or ("h:mm" if _are_times_of_day(cells) else None)
            seconds = durations.read(cells, layout, self.options.decimal)
            form = "clock times" if re.fullmatch("[01:.,]+", usual) else "durations"
            return Instants(zeros, seconds, "seconds", form)
        whole, part, told = stamps.read(cells, self.options.dates)
        if told and not any(one.startswith("Dates") for one in self.notes.understood):
            self.notes.understood.append(told)
        return Instants(whole, part, "seconds", "stamps" if told else "clock times")

    def _words(self, own: str | None) -> str:
        return f"in {own}" if own else f"in {self.unit or 'seconds'}, the network's unit"

    def _counts(self, cells: Column, heading: Heading, role: str) -> Instants:
        values, own = numbers.read(cells, self.mark), self._unit(cells, heading, role)
        if not own and doubts.are_clock_digits(values):
            cells.fail(
                0,
                "{} and the numbers below it look like times or dates without their separators. "
                f"Write 2025-03-31 14:05:00, or give the log `{role}_unit: …` if they are counts",
            )
        whole, part = numbers.split(cells, values, self.mark)
        if counted := doubts.counted_date(values[values > 0]):
            part[values <= 0] = np.nan
        if counted and not own and re.search("(?i)unix|epoch|posix", heading.text):
            own = counted
        elif counted and not own and counted != (self.unit or "seconds"):
            cells.fail(
                (values > 0).argmax(),
                f"{{}} may be in {self.unit or 'seconds'}, or a date counted in {counted}. Put the "
                f"unit in the heading, such as `{heading.text} ({counted})`",
            )
        return Instants(whole, part, own, "numbers")

    def _unit(self, cells: Column, heading: Heading, role: str) -> str | None:
        """The unit of plain numbers, if the options or the heading give one."""
        if given := getattr(self.options, f"{role}_unit"):
            return given
        if not (strange := headings.strange_unit(heading)):
            return heading.unit
        word, sure = strange
        fix = f"Give the log `{role}_unit: …`, after converting the column if need be"
        if sure and (self.unit or heading.unit):
            cells.fail(0, f"The heading {heading} has a unit that is not known: {word!r}. {fix}")
        taken = f"so its numbers are taken to be {self._words(None)}"
        doubt = "may not be meant as a unit" if headings.unit(word) else "is no known unit"
        self.notes.warn(cells.lines[0], f"{word!r} in {heading} {doubt}, {taken}. {fix}")
        return None


def _are_times_of_day(cells: Column) -> bool:
    """Whether 08:05 is by the clock. A stopwatch's minutes would begin near 0, or pass 23."""
    return all(re.fullmatch(r"(0?[5-9]|1\d|2[0-3]):\d\d", text) for text in cells.texts)
