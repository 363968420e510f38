"""The report's folder: its templates, its shared files, and the list of what it may replace or remove."""

import contextlib
import datetime as dt
import functools
import json
import re
from collections.abc import Iterable
from importlib import resources
from typing import Any
from urllib.parse import quote

import jinja2

from stageflow import __version__
from stageflow._compare import display
from stageflow._errors import ConfigError
from stageflow._report.marks import MEANINGS, flag_words, marked_html
from stageflow._report.page_units import minute
from stageflow._run.fingerprints import digest
from stageflow._storage.folder_names import folder_name
from stageflow._storage.location import Location, Stamp
from stageflow._time import micros

INDEX, COMPARISONS = "index.html", "compare.html"
_MANIFEST = ".stageflow/report.json"
_ASSETS = {
    "assets/plotly.min.js": ("plotly", "package_data/plotly.min.js"),
    **{
        f"assets/{name}": ("stageflow._report", f"assets/{name}")
        for name in ("plots.js", "hydrograph.js", "index.js", "report.css", "yearbook.css")
    },
}
# A station's years are not known until its results are read, so its yearbook is claimed as a folder.
_OURS = re.compile(
    r"stations/[\w%.~-]+\.html|daily/[\w%.~-]+\.csv|yearbook/[\w%~-][\w%.~-]*/|(index|compare)\.html|assets/\w[\w.]*"
)
_SHEET = re.compile(r"(yearbook/[^/]+/)\d+\.html")
_FOLDERS = ("stations", "daily", "yearbook", "assets")


def page_of(station: str) -> str:
    return f"stations/{folder_name(station)}.html"


def download_of(station: str) -> str:
    return f"daily/{folder_name(station)}.csv"


def sheet_of(station: str, year: int) -> str:
    """The yearbook's page for the water year that starts in `year`."""
    return f"yearbook/{folder_name(station)}/{year}.html"


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("stageflow._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(
        figure=display.figure,
        fixed=display.fixed,
        share=display.share,
        count="{:,}".format,
        flag_words=flag_words,
        minute=minute,
        # A file's own name may hold percent signs.
        link=lambda station: quote(page_of(station)),
        download=lambda station: quote(download_of(station)),
        sheet=lambda station, year: quote(sheet_of(station, year)),
    )
    templates.globals.update(version=__version__, meanings=MEANINGS, marked_html=marked_html)
    return templates


@functools.cache
def templates_digest() -> str:
    files = sorted(resources.files("stageflow._report").joinpath("templates").iterdir(), key=str)
    return digest([file.read_text("utf-8") for file in files if file.name.endswith(".html")])


def write_page(folder: Location, name: str, template: str, **content: Any) -> None:
    written = minute(micros(dt.datetime.now(dt.UTC)))
    page = (
        _templates().get_template(template).render(root="../" * name.count("/"), written=written, **content)
    )
    (folder / name).write_bytes(page.encode())


def listing(folder: Location) -> dict[str, Stamp]:
    """The files in the places where a report writes. The rest of the folder is not listed."""
    found = {f"{part}/{name}": stamp for part in _FOLDERS for name, stamp in (folder / part).files().items()}
    for name in (INDEX, COMPARISONS):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            found[name] = (folder / name).stamp()
    return found


def _claim(name: str) -> str:
    return sheet[1] if (sheet := _SHEET.fullmatch(name)) else name


def _claims(stations: Iterable[str]) -> set[str]:
    own = (name for one in stations for name in (page_of(one), download_of(one), _claim(sheet_of(one, 0))))
    return {INDEX, COMPARISONS, *_ASSETS, *own}


def _claimed(folder: Location) -> set[str]:
    try:
        return {name for name in json.loads((folder / _MANIFEST).read_bytes()) if _OURS.fullmatch(name)}
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return set()


def _record(folder: Location, names: Iterable[str]) -> None:
    (folder / _MANIFEST).write_bytes(json.dumps(sorted(names)).encode())


def refuse_to_overwrite(folder: Location, stations: Iterable[str]) -> None:
    new = _claims(stations) - _claimed(folder)
    if new and (taken := sorted(name for name in listing(folder) if _claim(name) in new)):
        raise ConfigError(
            f"{folder / taken[0]} exists, and is not from a stageflow report; "
            "move it, or choose another folder"
        )


def prepare(folder: Location, stations: Iterable[str]) -> None:
    """Write the shared assets, and first record the names of all the pages to come.

    If this report is killed, the next one therefore knows that it may replace those pages.
    """
    _record(folder, _claims(stations) | _claimed(folder))
    for name, (package, resource) in _ASSETS.items():
        content = resources.files(package).joinpath(resource).read_bytes()
        with contextlib.suppress(FileNotFoundError):
            if (folder / name).read_bytes() == content:
                continue
        (folder / name).write_bytes(content)


def remove_others(folder: Location, present: Iterable[str], pages: Iterable[str]) -> None:
    """Of the `present` files, remove those that an earlier report wrote and that are not among `pages`."""
    wanted, claimed = {INDEX, COMPARISONS, *_ASSETS, *pages}, _claimed(folder)
    for name in present:
        if name not in wanted and _claim(name) in claimed:
            (folder / name).remove()
            (folder / name).parent.remove_if_empty()
    _record(folder, set(map(_claim, wanted)))
