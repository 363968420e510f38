"""Reading the report's pages without a browser."""

import base64
import html
import json
import re

import numpy as np


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def part(page, name):
    """The element with that id, if it holds no other of its kind."""
    return re.search(rf'<(\w+) id="{name}".*?</\1>', page, re.DOTALL)[0]


def rows_of(page, name):
    """The text of a table's cells, by the first of each row."""
    rows = [re.findall(r"<t[hd]\b.*?</t[hd]>", row, re.DOTALL) for row in part(page, name).split("<tr")[1:]]
    return {text_of(row[0]): [text_of(cell) for cell in row[1:]] for row in rows}


def figure_of(page, name):
    return json.loads(re.search(rf'id="{name}"><script[^>]*>(.*?)</script>', page)[1])


def drawn(page, *columns):
    """The columns that a page holds for its hydrograph. Times are in milliseconds."""
    record, kinds = figure_of(page, "hydrograph")["record"], {"time": "<f8", "flags": "<u4"}
    return [np.frombuffer(base64.b64decode(record[name]), kinds.get(name, "<f4")) for name in columns]
