"""Results as netCDF files, which plain `xarray.open_dataset` opens too."""

import json
import os
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from jaxsim import checks
from jaxsim.files import PathLike, replacing
from jaxsim.results import origins
from jaxsim.results.format import FORMAT, plain

OTHER_FORMATS = (
    "csv tsv txt json jsonl yaml yml xml html tex md npy npz pkl pickle mat xls xlsx ods parquet feather zarr "
    "fits root db sqlite zip gz png jpg jpeg pdf svg eps py ipynb"
)


def require_netcdf_name(path: PathLike) -> None:
    if Path(path).suffix[1:].lower() in OTHER_FORMATS.split():
        raise ValueError(
            f"results are saved as netCDF, so name the file FILE.nc, not {os.fspath(path)!r}. A table can be had as "
            "CSV, LaTeX or Markdown, and a figure as a picture"
        )


def save(result: xr.Dataset, path: PathLike) -> None:
    """Write a result or a summary. An earlier file of that name is replaced only by a whole new one.

    An attribute of yours that netCDF cannot hold, such as a bool or a dict, is written as JSON text.
    """
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"save takes the result and then the path; its first argument is a {type(result).__name__}")
    require_netcdf_name(path)
    result = result.copy().assign_attrs(origins.for_a_file(result))
    for name in (*result.variables, *result.dims):
        checks.savable_name(name)
    owners: list[Any] = [result, *result.variables.values()]
    for owner in owners:
        owner.attrs = {checks.savable_name(name): _savable(value) for name, value in owner.attrs.items()}
    for variable in result.variables.values():
        # A loaded variable remembers its type in the file, and would be cut to that after a join with longer values.
        if "scale_factor" not in variable.encoding:
            variable.encoding.pop("dtype", None)
    try:  # Through memory, since HDF5 crashes the process after a write to a full disk.
        contents = result.to_netcdf(engine="h5netcdf")
    except (TypeError, ValueError, h5netcdf.CompatibilityError) as error:
        odd = [str(name) for name, variable in result.variables.items() if variable.dtype.kind not in "biufUT"]
        raise ValueError(
            f"netCDF cannot hold {' or '.join(odd) or 'this result'}; drop or convert it ({error})"
        ) from None
    with replacing(path) as scratch:
        scratch.write_bytes(contents)


def _savable(value: Any) -> Any:
    """Return an attribute as netCDF can hold it: a text, a number or a list of one kind as it is, and else as JSON."""
    value = plain(value)
    kinds = set(map(type, value if isinstance(value, list) else [value]))
    is_plain = kinds == {str} or (kinds <= {int, float} and np.asarray(value).dtype.kind in "iuf")
    return value if is_plain and "\\x00" not in repr(value) else json.dumps(value)


def load(path: PathLike) -> xr.Dataset:
    """Read a saved result into memory."""
    file, name = Path(path).expanduser(), os.fspath(path)
    if not file.is_file():
        raise FileNotFoundError(f"there is no file {name!r}")
    try:
        result = xr.load_dataset(file, engine="h5netcdf")
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{name!r} is not a netCDF-4 file, or is damaged: {error}") from None
    if "jaxsim_version" not in result.attrs or "format" not in result.attrs:
        raise ValueError(f"{name!r} is a netCDF file, but not a result of jaxsim")
    if result.attrs["format"] > FORMAT:
        raise ValueError(f"{name!r} has format {result.attrs['format']}, and this jaxsim reads up to {FORMAT}; upgrade")
    result.attrs["format"] = FORMAT
    origins.remember(result)
    return result.drop_encoding()
