"""Simulated results, and reading figures and pages back."""

import html
import json
import re
import sys
from unittest import mock

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import special

from fastmh.cli import fastmh as command
from fastmh.cli.messages import noticed

HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "$\\undefined{x}$ costs $5",
    '=HYPERLINK("x","y"),1',
    "_名前 & {{ 7*7 }} <!--",
]


def axes():
    return Figure((8, 4)).add_subplot()


def scan_of(z, **keys):
    log = -(special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    return pl.DataFrame({**keys, "n_strata": 3, "p": 10**-log, "neg_log10_p": log})


def points(ax, markers="o<>^"):
    found = [line.get_xydata() for line in ax.lines if str(line.get_marker()) in markers]
    return np.concatenate([np.empty((0, 2)), *found])


def texts(ax):
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    return [text.get_text() for text in (*ax.texts, *legend)]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def invoke(*arguments):
    """The command in this process, which saves importing matplotlib each time."""
    words = list(map(str, arguments))
    noticed.found.clear()
    noticed.account.topics.clear()
    with mock.patch.object(sys, "argv", ["fastmh", *words]):
        command.main(words, standalone_mode=False)


class Page:
    def __init__(self, path):
        self.html = path.read_text("utf-8")
        self.data = json.loads(re.search('id="data">(.*?)</script>', self.html)[1])
        self.rows = [dict(zip(self.data["header"], x, strict=True)) for x in self.data["fields"]]

    def section(self, name):
        found = re.search(f'id="{name}">(.*?)</section>', self.html, re.DOTALL)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", found[1])).split()) if found else ""

    def tile(self, label):
        return re.search(f'<dt>{label}</dt><dd class="value">(.*?)<', self.html)[1]

    def detail(self, name):
        return self.data["details"][str(self.data["names"].index(name))]


def counts_in(detail):
    return {row[0]: [float(x.replace(",", "")) for x in row[3]] for row in detail["strata"]}


def numbers_in(text):
    return [float(x) for x in re.findall(r"[0-9.]+(?:e-?[0-9]+)?|inf", text.replace("∞", "inf"))]
