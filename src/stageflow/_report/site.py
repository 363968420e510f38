"""The report's folder: its templates, its shared files, and the list of what it may replace or remove."""

import contextlib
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
from stageflow._location import Location
from stageflow._store.names import folder_name

INDEX, COMPARISONS = "index.html", "compare.html"
_MANIFEST = ".stageflow/report.json"
_ASSETS = {
    "assets/plotly.min.js": ("plotly", "package_data/plotly.min.js"),
    "assets/report.js": ("stageflow._report", "assets/report.js"),
    "assets/report.css": ("stageflow._report", "assets/report.css"),
}
_OURS = re.compile(r"stations/[\w%.~-]+\.html|index\.html|compare\.html|assets/\w[\w.]*")


def page_of(station: str) -> str:
    return f"stations/{folder_name(station)}.html"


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
        link=lambda station: quote(page_of(station)),  # the file's own name may hold percent signs
    )
    return templates


def write_page(folder: Location, name: str, template: str, **content: Any) -> None:
    page = (
        _templates()
        .get_template(template)
        .render(root="../" * name.count("/"), version=__version__, **content)
    )
    (folder / name).write_bytes(page.encode())


def _written(folder: Location) -> set[str]:
    try:
        return {name for name in json.loads((folder / _MANIFEST).read_bytes()) if _OURS.fullmatch(name)}
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return set()


def _record(folder: Location, names: Iterable[str]) -> None:
    (folder / _MANIFEST).write_bytes(json.dumps(sorted(names)).encode())


def refuse_to_overwrite(folder: Location, pages: Iterable[str]) -> None:
    for name in sorted({*pages, *_ASSETS} - _written(folder)):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            (folder / name).stamp()
            raise ConfigError(
                f"{folder / name} exists, and is not from a stageflow report; "
                "move it, or choose another folder"
            )


def prepare(folder: Location, pages: Iterable[str]) -> None:
    """Claim the pages before writing them, so that a report which is killed leaves none unaccounted for."""
    _record(folder, {*pages, *_ASSETS, *_written(folder)})
    for name, (package, resource) in _ASSETS.items():
        (folder / name).write_bytes(resources.files(package).joinpath(resource).read_bytes())


def remove_others(folder: Location, pages: Iterable[str]) -> None:
    wanted = {*pages, *_ASSETS}
    for name in _written(folder) - wanted:
        (folder / name).remove()
    _record(folder, wanted)
