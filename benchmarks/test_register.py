"""What a large register costs someone who wants one station of it."""

import csv

import pytest
import xlsxwriter

from benchmarks.processes import best_of, measure
from harness.synthetic.network import shifts

STATIONS, YEARS = 3000, 30
SHIFTS = shifts(YEARS)


def as_toml(number):
    """Every second station is a rating with two shifts a year."""
    top = f'[[station]]\nid = "{number:05d}"\n[[station.control]]\n'
    if number % 2:
        return top + 'method = "crump"\nwidth = 5.0\nheight = 0.6\n'
    rating = 'method = "rating_power"\nsegments = [{ coefficient = 12.0, offset = 0.0, exponent = 1.8 }]\n'
    shifted = (f"[[station.control.shift]]\nfrom = {start}\npoints = {points}\n" for start, points in SHIFTS)
    return top + rating + "".join(shifted)


def one_file(place, numbers):
    place.with_suffix(".toml").write_text("".join(map(as_toml, numbers)))
    return place.with_suffix(".toml")


def a_file_each(place, numbers):
    place.mkdir()
    for number in numbers:
        one_file(place / f"{number:05d}", [number])
    return place


def as_rows(numbers):
    """A row for each station, with its shifts in one cell."""
    yield ["id", "method", "width", "height", "coefficient", "offset", "exponent", "shift"]
    for number in numbers:
        if number % 2:
            yield [f"{number:05d}", "crump", 5.0, 0.6, None, None, None, None]
            continue
        # A workbook stores equal texts once, so no two stations' may be equal.
        shifted = ", ".join(f"{{ from = {start}, points = {points} }}" for start, points in SHIFTS)
        yield [f"{number:05d}", "rating_power", None, None, 12.0, 0.0, 1.8, f"[{shifted}] # {number}"]


def a_csv_file(place, numbers):
    with place.with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file).writerows(as_rows(numbers))
    return place.with_suffix(".csv")


def a_workbook(place, numbers):
    with xlsxwriter.Workbook(place.with_suffix(".xlsx")) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(as_rows(numbers)):
            sheet.write_row(at, 0, row)
    return place.with_suffix(".xlsx")


@pytest.mark.parametrize("write", [one_file, a_file_each, a_csv_file, a_workbook])
def test_explain_from_a_large_register(write, scratch, figure):
    wanted = STATIONS // 2
    large, small = write(scratch / "large", range(STATIONS)), write(scratch / "small", [wanted])

    def explain(register):
        options = ("--station", f"{wanted:05d}", "--stage", 0.5, "--time", "2020-06-01T00:00Z")
        return measure("stageflow", "explain", "--stations", register, *options)

    last_lines = [explain(register).printed.splitlines()[-10:] for register in (large, small)]
    assert last_lines[0] == last_lines[1]
    many, one = best_of(5, lambda: explain(large).seconds, lambda: explain(small).seconds)
    name = f"explain, {STATIONS:,} stations against 1, {write.__name__.replace('_', ' ')}"
    figure(name, f"{many / one:.2f}x ({many:.2f} s against {one:.2f} s)", "1.5x at most")
