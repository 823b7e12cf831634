"""One colour for each method, and no small type."""

import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text

from qcore.publish import comparison, routing, scheduling, style


@pytest.fixture
def axes():
    figure, axes = style.panels()
    yield axes
    plt.close(figure)


def test_a_method_has_one_colour_in_every_paper():
    schedulers = {label.lower(): colour for label, colour in scheduling.LOOKS.values()}
    for colours in routing.COLOURS, comparison._COLOURS:
        shared = [name for name in colours if name.lower() in schedulers]
        assert shared
        assert [colours[name] for name in shared] == [schedulers[name.lower()] for name in shared]


@pytest.mark.parametrize(
    ("words", "given", "printed"),
    [
        ("small", 5, 7),
        ("large", 12, 12),
        (r"$\rho$ in a_b", 8, 8),
        (r"\$5 for a_b, or \$6", 8, 8),
        ("$r_s$", 8, 10),
        ("$10^{-4}$", 9, 10),
        (r"$\frac{1}{2}$", 8, 10),
        (r"$\binom{n}{2}$", 8, 10),
        ("$r'$", 8, 10),
        ("jobs²", 8, 10),
    ],
)
def test_text_is_enlarged_until_its_smallest_part_has_seven_points(axes, words, given, printed):
    text = axes.text(0, 0, words, fontsize=given)
    style._tidy(axes.figure)
    assert text.get_fontsize() == pytest.approx(printed)


def test_ticks_legends_and_titles_are_enlarged_too(axes):
    axes.plot([1, 2], label="curve")
    axes.tick_params(labelsize=4)
    axes.legend(fontsize=5)
    axes.set_title("title", fontsize=6)
    style._tidy(axes.figure)
    axes.figure.draw_without_rendering()
    assert min(text.get_fontsize() for text in axes.figure.findobj(Text) if text.get_text()) == 7


@pytest.mark.parametrize(
    ("limits", "labels"),
    [
        ((0.9, 25), ["1", "2", "5", "10", "20"]),
        ((0.9e-5, 0.2), ["1e−5", "1e−4", "0.001", "0.01", "0.1"]),
        ((900, 2e6), ["1000", "1e4", "1e5", "1e6"]),
    ],
)
def test_a_logarithmic_axis_has_no_raised_exponent(axes, limits, labels):
    axes.set(yscale="log", ylim=limits)
    style._tidy(axes.figure)
    ticks = axes.get_yticklabels(which="both")
    shown = [one.get_text() for one in ticks if limits[0] <= one.get_position()[1] <= limits[1]]
    assert list(filter(None, shown)) == labels


def test_labels_that_a_notebook_chose_are_left_alone(axes):
    axes.set(yscale="log", ylim=(1, 100))
    axes.set_yticks([1, 100], ["few", "many"])
    style._tidy(axes.figure)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["few", "many"]


def test_the_same_figure_is_laid_out_alike_to_the_last_digit():
    def places():
        figure, axes = style.panels(3, 3, height=1.55, height_ratios=[3.1, 1, 1])
        for panel in axes[0]:
            panel.remove()
        figure.add_subplot(axes[1, 0].get_gridspec()[0, :])
        for panel in figure.axes:
            panel.set_title("title")
            panel.axis("off")
        figure.draw_without_rendering()
        assert all(panel.get_in_layout() for panel in figure.axes)
        plt.close(figure)
        return tuple(panel.get_position().bounds for panel in figure.axes)

    assert len({places() for _ in range(10)}) == 1
