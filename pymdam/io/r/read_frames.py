"""R's data frames, from RDS and RData files. R is not needed, and nothing in the file is run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import did_you_mean, listing
from pymdam.io.read.column_types import column_names, with_row_names
from pymdam.io.read.missing_values import with_tags
from pymdam.io.read.source import Source

_LATIN1_FLAG = 4


def read_r(path: Path, source: Source) -> pd.DataFrame:
    """Factors become categoricals in the file's order of levels; haven's labels go in attrs."""
    import rdata

    advice = "It may be damaged. If it is a mids, use from_mids."
    with source.parsing("an R file", advice), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about the extension
        return Converter(source).frame(rdata.parser.parse_data(path.read_bytes()).object)


def _tags(values: Any) -> np.ndarray:
    """haven's tag, such as ".a", for each value that is a tagged NA; "" for the others."""
    tags = np.full(len(values), "", dtype=object)
    if values.dtype == float:
        letters = (values.view(np.int64) >> 32 & 0xFF) * np.isnan(values)
        for letter in np.unique(letters[letters > 0]):
            tags[letters == letter] = f".{chr(letter)}"
    return tags


class Converter:
    """Walks rdata's tree. Its own conversion drops the attributes that hold the labels."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def frame(self, root: Any) -> pd.DataFrame:
        node = self.chosen(root)
        attributes = self.attributes(node)
        names = column_names(list(self.vector(attributes["names"])), self.source)
        row_names = self.vector(attributes["row.names"])
        compact = len(row_names) == 2 and pd.isna(row_names[0])
        self.source.check_size(abs(int(row_names[1])) if compact else len(row_names), len(names))
        columns, value_labels, variable_labels = {}, {}, {}
        for name, vector in zip(names, node.value, strict=True):
            own = self.attributes(vector)
            columns[name] = self.column(name, vector, own)
            if "label" in own and own["label"].info.type.name == "STR":
                variable_labels[name] = self.vector(own["label"])[0]
            if "labels" in own and (texts := self.attributes(own["labels"]).get("names")):
                codes = self.vector(own["labels"])
                tagged = [
                    tag or code for tag, code in zip(_tags(codes), codes.tolist(), strict=True)
                ]
                pairs = zip(tagged, self.vector(texts), strict=True)
                value_labels[name] = {code: text for code, text in pairs if not pd.isna(code)}
        frame = pd.DataFrame(columns)
        if not compact:
            numbered = all(str(name).isdigit() and str(name)[0] != "0" for name in row_names)
            index = pd.Index([int(name) for name in row_names] if numbered else row_names)
            frame = with_row_names(frame, index)
        frame.attrs = {"value_labels": value_labels, "variable_labels": variable_labels}
        return frame

    def chosen(self, root: Any) -> Any:
        """The one data frame of an RDS file, or the one wanted among a workspace's objects."""
        objects = dict(self.pairs(root)) if root.info.type.name == "LIST" else {"": root}
        frames = {k: node for k, node in objects.items() if "data.frame" in self.classes(node)}
        wanted = self.source.sheet
        if wanted in frames or (len(frames) == 1 and (wanted is None or "" in frames)):
            return frames.get(str(wanted)) or next(iter(frames.values()))
        if not frames:
            kinds = {kind for node in objects.values() for kind in self.classes(node)}
            held = f" It holds an object of class {listing(sorted(kinds))}." if kinds else ""
            advice = "Open it with from_mids." if "mids" in kinds else "Save a data frame from R."
            raise self.source.error(f"holds no data frame.{held} {advice}")
        raise self.source.error(
            f"holds the data frames {listing(frames)}. Choose one with sheet."
            + did_you_mean(wanted or "", frames)
        )

    def column(self, name: str, node: Any, attributes: dict[str, Any]) -> Any:
        shape = self.vector(attributes["dim"]) if "dim" in attributes else ()
        if node.info.type.name not in ("LGL", "INT", "REAL", "STR") or np.prod(shape[1:]) > 1:
            raise self.source.error(
                f"has a list or a matrix in the column {name!r}. Drop or flatten it in R."
            )
        values, classes = self.vector(node), self.classes(node)
        if "factor" in classes:
            # addNA makes a level of NA; it stays a gap.
            positions, levels = pd.factorize(self.vector(attributes["levels"]))
            codes = np.append(-1, positions)[np.nan_to_num(values).astype(int)]
            return pd.Categorical.from_codes(codes, list(levels), ordered="ordered" in classes)
        if "integer64" in classes:
            whole = values.view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        tags = _tags(values)
        if values.dtype == float:
            values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
        if "Date" in classes or "POSIXct" in classes:
            microseconds = np.rint(values * (86_400e6 if "Date" in classes else 1e6))
            return microseconds.astype("datetime64[us]")
        if rows := {tag: tags == tag for tag in pd.unique(tags) if tag}:
            values = with_tags(values, rows, name, self.source)
        series, declared = pd.Series(values), []
        if "na_values" in attributes:
            declared += self.vector(attributes["na_values"]).tolist()
        if "na_range" in attributes:
            inside = series.between(*self.vector(attributes["na_range"]))
            declared += series[inside].unique().tolist()
        self.source.file_missing[name] = declared
        return series

    def vector(self, node: Any) -> Any:
        """An atomic vector, with NaN or NA for R's NA."""
        kind = node.info.type.name
        if kind == "STR":
            return np.array([self.text(item) for item in node.value], dtype=object)
        values, gaps = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
        if kind == "LGL":
            truths = values.astype(bool)
            return pd.arrays.BooleanArray(truths, gaps) if gaps.any() else truths
        if gaps.any():
            return np.where(gaps, np.nan, values)
        return values.astype(np.int64 if kind == "INT" else np.float64)

    def text(self, node: Any) -> Any:
        raw = (node.referenced_object or node).value
        if not isinstance(raw, bytes):
            return np.nan if raw is None else self.text(raw)
        try:
            latin = node.info.gp & _LATIN1_FLAG
            return raw.decode("cp1252" if latin else self.source.encoding or "utf-8")
        except UnicodeDecodeError:
            message = "some text is not UTF-8, and was read as Latin-1. If wrongly, set encoding."
            self.source.warn("encoding", message)
            return raw.decode("latin-1")

    def members(self, node: Any) -> dict[str, Any]:
        """The elements of a named list."""
        return dict(zip(self.vector(self.attributes(node)["names"]), node.value, strict=True))

    def classes(self, node: Any) -> list[str]:
        found = self.attributes(node).get("class")
        return list(self.vector(found)) if found else []

    def attributes(self, node: Any) -> dict[str, Any]:
        return dict(self.pairs(node.attributes))

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            tag, (value, node) = node.tag, node.value
            if tag is not None:
                yield self.text(tag), value
