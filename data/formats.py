"""Files that keep their own types, and frames of other libraries."""

import importlib
import struct
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

import narwhals
import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.labels import label_text
from choicezoo.data.remarks import remark

ValueLabels = dict[str, Mapping[Any, str]]


def optional_library(name: str, purpose: str) -> ModuleType:
    """Import a library that is not installed with choicezoo, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise DataError(f"{purpose} needs {package}. Install it with: pip install {package}") from error


def is_frame(source: object) -> TypeGuard[pd.DataFrame]:
    """Tell a table of pandas, polars, Arrow or a library like them."""
    if isinstance(source, pd.DataFrame):
        return True
    wrapped = narwhals.from_native(source, pass_through=True)  # type: ignore[call-overload]
    is_stream = hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema")
    return is_stream or isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame)


def as_pandas(source: Any) -> pd.DataFrame:
    """Return any library's table as a pandas DataFrame, or refuse what is no table."""
    if isinstance(source, pd.DataFrame):
        return source
    kind = f"{type(source).__module__.partition('.')[0]} {type(source).__name__}".removeprefix("builtins ")
    if not is_frame(source):
        raise DataError(f"A table is a path, or a table of pandas, polars or Arrow, not a {kind}.")
    arrow = optional_library("pyarrow", f"Reading a {kind}")
    wrapped = narwhals.from_native(source, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    return wrapped.to_pandas() if isinstance(wrapped, narwhals.DataFrame) else arrow.table(source).to_pandas()


def _parquet(path: Path, labelled: bool) -> tuple[pd.DataFrame, ValueLabels]:
    optional_library("pyarrow", "Reading Parquet")
    return pd.read_parquet(path), {}


def _feather(path: Path, labelled: bool) -> tuple[pd.DataFrame, ValueLabels]:
    optional_library("pyarrow", "Reading Feather")
    return pd.read_feather(path), {}


def _stata(path: Path, labelled: bool) -> tuple[pd.DataFrame, ValueLabels]:
    frame = pd.read_stata(path, convert_categoricals=False)
    if not labelled:
        return frame, {}
    # pandas does not say which set of labels belongs to which column, so the file is read a second time.
    try:
        shown = pd.read_stata(path).select_dtypes("category")
    except ValueError as error:
        raise DataError(
            f"Two values of a column in {path.name} have one label. "
            "Read the numbers with cz.data.read_table(path, value_labels=False)."
        ) from error
    pairs = {name: dict(zip(frame[name], shown[name])) for name in shown}
    return frame, {
        name: {code: label for code, label in own.items() if isinstance(label, str)}
        for name, own in pairs.items()
    }


def _spss(path: Path, labelled: bool) -> tuple[pd.DataFrame, ValueLabels]:
    library = optional_library("pyreadstat", "Reading an SPSS file")
    try:
        frame, about = library.read_sav(str(path))
    except (library.ReadstatError, library.PyreadstatError) as error:
        raise ValueError(str(error)) from error
    return frame, about.variable_value_labels if labelled else {}


READERS: dict[str, tuple[str, Callable[[Path, bool], tuple[pd.DataFrame, ValueLabels]]]] = {
    ".parquet": ("Parquet", _parquet),
    ".pq": ("Parquet", _parquet),
    ".feather": ("Feather", _feather),
    ".arrow": ("Feather", _feather),
    ".ipc": ("Feather", _feather),
    ".dta": ("Stata", _stata),
    ".sav": ("SPSS", _spss),
    ".zsav": ("SPSS", _spss),
}
DAMAGE = (ValueError, OSError, EOFError, KeyError, IndexError, OverflowError, StopIteration, struct.error)


def read_typed(path: Path, *, value_labels: bool) -> pd.DataFrame:
    """Read a file whose suffix is among `READERS`."""
    title, read = READERS[path.suffix.lower()]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of one library's calls to another
            frame, labels = read(path, value_labels)
    except DataError:
        raise
    except DAMAGE as error:
        raise DataError(f"{path.name} is not a readable {title} file: {error}") from error
    codes = {}
    for name, own in labels.items():
        if frame[name].isin(list(own)).any():
            frame[name], codes[name] = _labelled(frame[name], own)
    remark(frame, "codes", codes)
    return frame


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, dict[str, str]]:
    """Replace codes by their labels. Also return each text's code."""
    values = sorted(column.dropna().unique())
    texts = [labels.get(value, "").strip() or label_text(value) for value in values]
    is_shared = pd.Index(texts).duplicated(keep=False)
    texts = [
        f"{text} ({label_text(value)})" if shared else text
        for text, value, shared in zip(texts, values, is_shared)
    ]
    shown = column.map(dict(zip(values, texts)))
    # A few labels among numbers, such as "refused" among ages, do not make a factor.
    if all(value in labels for value in values):
        shown = shown.astype(pd.CategoricalDtype(texts))
    return shown, dict(zip(texts, map(label_text, values)))
