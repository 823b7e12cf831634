"""What a network's file says of its log."""

from typing import Annotated

from qcore.files import _numbers, _schema
from qcore.files._schema import Unit, scalar, word

DATE_ORDERS = ("day_first", "month_first", "year_first")
_ARRIVALS = ("times", "gaps", "gaps_by_class")
_MARKS = {name: mark for mark, name in _numbers.MARKS.items()}

_Text = Annotated[str, scalar(str)]


class Options(_schema.Section):
    """The log's file, and the answers to what it may leave open."""

    file: _Text
    order: Annotated[str, scalar(lambda text: word("order", text, ["resampled", "cycled"]))] = (
        "resampled"
    )
    decimal: Annotated[str | None, scalar(lambda text: _MARKS[word("mark", text, _MARKS)])] = None
    dates: Annotated[str | None, scalar(lambda text: word("order", text, DATE_ORDERS))] = None
    arrivals: Annotated[str | None, scalar(lambda text: word("form", text, _ARRIVALS))] = None
    arrival_unit: Unit | None = None
    service_unit: Unit | None = None
    class_column: _Text = ""
    arrival_column: _Text = ""
    service_column: _Text = ""
    start_column: _Text = ""
    end_column: _Text = ""
    date_column: _Text = ""
