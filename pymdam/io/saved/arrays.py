"""Arrays and DataFrames as Parquet columns with a description in JSON, keeping every dtype.

Parquet holds only the values. The dtypes, names and index are in the description, so that they
do not depend on what one version of pandas writes and another reads.
"""

from __future__ import annotations

import json
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pymdam.common.limits import check_limit
from pymdam.io.saved.values import Unstorable, from_json, to_json

Description = dict[str, Any]

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def _member(length: int) -> str:
    return f"arrays/{length:d}.parquet"


class ArrayWriter:
    """Collects arrays. Those of one length become the columns of one Parquet file."""

    def __init__(self) -> None:
        self._columns: dict[int, list[pa.Array]] = {}

    def write(self, archive: zipfile.ZipFile) -> None:
        for length, columns in self._columns.items():
            table = pa.table(columns, names=[str(at) for at in range(len(columns))])
            buffer = pa.BufferOutputStream()
            pq.write_table(table, buffer, compression="zstd", write_statistics=False)
            archive.writestr(zipfile.ZipInfo(_member(length)), buffer.getvalue())

    def frame(self, frame: pd.DataFrame) -> Description:
        columns = []
        for name, series in frame.items():
            try:
                columns.append(self.array(series.array))
            except Unstorable as error:
                raise Unstorable(f"{error} in the column {name!r}") from None
        names, index = self.index(frame.columns), self.index(frame.index)
        return {"type": "frame", "names": names, "index": index, "columns": columns}

    def index(self, index: pd.Index) -> Description:
        names = to_json(list(index.names))
        if isinstance(index, pd.RangeIndex):
            return {"names": names, "range": [index.start, index.stop, index.step]}
        if isinstance(index, pd.MultiIndex):
            levels, codes = map(self.index, index.levels), map(self.array, index.codes)
            return {"names": names, "levels": list(levels), "codes": list(codes)}
        frequency = getattr(index, "freqstr", None) if index.dtype.kind in "mM" else None
        return {"names": names, "values": self.array(index.array), "freq": frequency}

    def array(self, array: Any) -> Description:
        """Store a NumPy or pandas array."""
        dtype = array.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes, levels = self.array(array.codes), self.index(dtype.categories)
            return {"type": "category", "codes": codes, "levels": levels, "ordered": dtype.ordered}
        if isinstance(dtype, pd.StringDtype):
            texts = self._put(self._texts(array.to_numpy(dtype=object, na_value=None)))
            kind = {"storage": dtype.storage, "gap": to_json(dtype.na_value)}
            return {"type": "string", "values": texts, **kind}
        if isinstance(dtype, pd.ArrowDtype):
            schema = pa.schema([("", dtype.pyarrow_dtype)]).serialize().to_pybytes().hex()
            return {"type": "arrow", "values": self._put(pa.array(array)), "schema": schema}
        if isinstance(array, _MASKED):
            return {"type": "nullable", "values": self._put(pa.array(array)), "dtype": str(dtype)}
        if isinstance(dtype, pd.DatetimeTZDtype):
            times = self.array(array.tz_convert(None))
            return {"type": "zoned", "values": times, "zone": pa.array(array[:0]).type.tz}
        if isinstance(dtype, pd.PeriodDtype):
            return {"type": "periods", "values": self.array(array.asi8), "dtype": str(dtype)}
        if isinstance(dtype, pd.IntervalDtype):
            ends = [self.array(end.array) for end in (array.left, array.right)]
            return {"type": "intervals", "ends": ends, "closed": dtype.closed}
        if isinstance(dtype, pd.SparseDtype):
            fill = to_json(dtype.fill_value)
            return {"type": "sparse", "values": self.array(array.to_dense()), "fill": fill}
        if not isinstance(getattr(dtype, "numpy_dtype", dtype), np.dtype):
            raise Unstorable(f"the dtype {dtype}")
        return self._numpy(np.asarray(array))

    def _numpy(self, array: np.ndarray) -> Description:
        flat, kind = array.ravel(), array.dtype.kind
        described = {"dtype": array.dtype.str, "shape": list(array.shape)}
        if kind in "mM":
            return {"type": "array", "values": self._put(flat.view(np.int64)), **described}
        if kind in "biuf" and array.itemsize <= 8:
            plain = np.float32 if array.dtype == np.float16 else array.dtype.newbyteorder("=")
            plain_values = flat.astype(plain, copy=False)
            return {"type": "array", "values": self._put(plain_values), **described}
        # Text stands as it is. Any other value is JSON in a second column.
        texts = self._texts([item if isinstance(item, str) else None for item in flat])
        others = self._texts(
            [
                None if isinstance(item, str) else json.dumps(to_json(item, _nested_array))
                for item in flat
            ]
        )
        columns = {"texts": self._put(texts), "others": self._put(others)}
        return {"type": "objects", **columns, **described}

    def _texts(self, texts: Any) -> pa.Array:
        try:
            return pa.array(texts, pa.large_string())
        except UnicodeEncodeError:
            raise Unstorable("text that is not valid Unicode") from None

    def _put(self, values: Any) -> list[int]:
        columns = self._columns.setdefault(len(values), [])
        columns.append(pa.array(values) if isinstance(values, np.ndarray) else values)
        return [len(values), len(columns) - 1]


class ArrayReader:
    """Rebuilds what an `ArrayWriter` stored."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._tables: dict[int, pa.Table] = {}
        self._size = 0

    def frame(self, stored: Description) -> pd.DataFrame:
        arrays = map(self.array, stored["columns"])
        columns = {at: pd.Series(one, dtype=one.dtype, copy=False) for at, one in enumerate(arrays)}
        index, names = self.index(stored["index"]), self.index(stored["names"])
        if not columns:
            return pd.DataFrame(index=index, columns=names)
        frame = pd.DataFrame(columns, copy=False)
        frame.index, frame.columns = index, names
        return frame

    def index(self, stored: Description) -> pd.Index:
        names = from_json(stored["names"])
        if "range" in stored:
            return pd.RangeIndex(*stored["range"], name=names[0])
        if "levels" in stored:
            levels, codes = map(self.index, stored["levels"]), map(self.array, stored["codes"])
            return pd.MultiIndex(list(levels), list(codes), names=names)
        values = self.array(stored["values"])
        index = pd.Index(values, dtype=values.dtype, tupleize_cols=False)
        if stored["freq"] is not None:
            index = type(index)(index, freq=stored["freq"])
        return index.set_names(names)

    def array(self, stored: Description) -> Any:
        match stored["type"]:
            case "array":
                values = np.array(self._get(stored["values"]), dtype=np.dtype(stored["dtype"]))
                return values.reshape(stored["shape"])
            case "objects":
                return self._objects(stored).astype(stored["dtype"]).reshape(stored["shape"])
            case "category":
                dtype = pd.CategoricalDtype(self.index(stored["levels"]), stored["ordered"])
                return pd.Categorical.from_codes(self.array(stored["codes"]), dtype=dtype)
            case "string":
                return pd.array(self._get(stored["values"]).to_numpy(), _string_dtype(stored))
            case "arrow":
                kind = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(stored["schema"])))[0].type
                return pd.arrays.ArrowExtensionArray(self._get(stored["values"]).cast(kind))
            case "nullable":
                dtype = pd.api.types.pandas_dtype(stored["dtype"])
                return dtype.__from_arrow__(self._get(stored["values"]))
            case "zoned":
                times = pd.array(self.array(stored["values"]))
                return times.tz_localize("UTC").tz_convert(stored["zone"])
            case "periods":
                dtype = pd.api.types.pandas_dtype(stored["dtype"])
                return pd.arrays.PeriodArray(self.array(stored["values"]), dtype=dtype)
            case "intervals":
                left, right = map(self.array, stored["ends"])
                return pd.arrays.IntervalArray.from_arrays(left, right, stored["closed"])
            case "sparse":
                fill = from_json(stored["fill"])
                return pd.arrays.SparseArray(self.array(stored["values"]), fill_value=fill)
        raise ValueError(f"unknown type {stored['type']!r}")

    def _objects(self, stored: Description) -> np.ndarray:
        values = np.array(self._get(stored["texts"]).to_numpy(), dtype=object)
        for at, text in enumerate(self._get(stored["others"]).to_pylist()):
            if text is not None:
                values[at] = from_json(json.loads(text), _from_nested_array)
        return values

    def _get(self, place: list[int]) -> pa.ChunkedArray:
        length, column = place
        if length not in self._tables:
            file = pq.ParquetFile(pa.BufferReader(self._archive.read(_member(length))))
            outline = file.metadata
            groups = map(outline.row_group, range(outline.num_row_groups))
            declared = sum(group.total_byte_size for group in groups)
            self._size += max(declared, 8 * outline.num_rows * outline.num_columns)
            check_limit("bytes", self._size, f"{self._name} unpacked")
            if outline.num_rows != length:
                raise ValueError(f"{_member(length)} has {outline.num_rows} rows")
            self._tables[length] = file.read()
        return self._tables[length].column(column)


def _string_dtype(stored: Description) -> Any:
    if from_json(stored["gap"]) is pd.NA:
        return pd.StringDtype(stored["storage"])
    try:
        return pd.StringDtype(stored["storage"], na_value=np.nan)
    except TypeError:  # before pandas 2.3, such text is held as objects
        return np.dtype(object)


def _nested_array(value: Any) -> Description:
    """An array in one cell, as Parquet's lists are read."""
    if not isinstance(value, np.ndarray):
        raise Unstorable(f"a value of type {type(value).__name__}")
    items = to_json(value.tolist(), _nested_array)
    return {"type": "nested array", "dtype": value.dtype.str, "value": items}


def _from_nested_array(stored: Description) -> np.ndarray:
    return np.array(from_json(stored["value"], _from_nested_array), dtype=stored["dtype"])
