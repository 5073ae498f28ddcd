"""MATLAB, HDF5 and Parquet."""

import io
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from rope_engine import InputError
from tests.recording.sample import T, X, assert_same

AXES = dict(zip("xyz", X.T, strict=True))


def mat(variables):
    savemat(out := io.BytesIO(), variables, do_compression=True)
    return out.getvalue()


def hdf5(variables, attributes=None, matlab=False):
    def fill(group, items):
        for name, value in items.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif not matlab:
                group[name] = value
            elif np.asarray(value).dtype == object:
                fill(store := file.require_group("#refs#"), {text: text for text in value})
                group[name] = np.array([[store[text].ref] for text in value], h5py.ref_dtype)
                group[name].attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                text = isinstance(value, str)
                group[name] = np.atleast_2d(list(map(ord, value)) if text else value).T
                group[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(out := io.BytesIO(), "w", userblock_size=512 * matlab) as file:
        fill(file, variables)
        for name, own in (attributes or {}).items():
            file[name].attrs.update(own)
    start = b"MATLAB 7.3 MAT-file".ljust(126) + b"IM" if matlab else b""
    return start + out.getvalue()[len(start) :]


WRITERS = {"MATLAB": mat, "MATLAB 7.3": lambda v: hdf5(v, matlab=True), "HDF5": hdf5}
LAYOUTS = {
    "a matrix with a clock": ({"data": np.c_[T, X]}, None),
    "a clock beside it": ({"data": X, "t": T}, None),
    "a rate beside it": ({"data": X.T, "Fs": 50, "heart_rate": 61, "acc_gain": np.eye(3)}, None),
    "vectors": ({"time": T, **AXES}, "x|y|z"),
    "a struct with names": (
        {"s": {"trial": X.T, "times": 1000 * T, "label": np.array(["a", "bb", "c"], object)}},
        "a|bb|c",
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays(read, kind, layout):
    variables, names = LAYOUTS[layout]
    assert_same(read(WRITERS[kind](variables)), names)


@pytest.mark.parametrize("kind", WRITERS)
def test_of_several_arrays_the_likeliest_is_taken(read, kind):
    content = WRITERS[kind]({"emg": X[:100, :2], "emg_fs": 200, "mocap": X, "mocap_fs": 50})
    assert_same(recording := read(content))
    assert 'Took "mocap", as the likeliest. The file also holds "emg"' in recording.notes[0]
    assert read(content, "emg").rate == pytest.approx(200)


@pytest.mark.parametrize("kind", WRITERS)
def test_what_is_missing_is_named(read, kind):
    assert_same(read(content := WRITERS[kind]({"data": X}), rate=50))
    with pytest.raises(InputError, match="give --rate HZ"):
        read(content)
    with pytest.raises(InputError, match="no array of samples"):
        read(WRITERS[kind]({"age": 30}))
    with pytest.raises(InputError, match="damaged"):
        read(content[:900])


def test_an_eeglab_set(read):
    places = np.array([(name, 0.5) for name in "xyz"], [("labels", object), ("theta", object)])
    eeg = {"data": X.T, "srate": 50, "times": 1000 * T, "chanlocs": places, "icawinv": np.eye(3)}
    assert_same(read(mat({"EEG": eeg})), "x|y|z")


def test_hdf5_attributes_give_the_rate_and_the_names(read):
    about = {"sampling_rate": 50, "channel_names": list("xyz")}
    assert_same(read(hdf5({"imu": X}, {"imu": about})), "x|y|z")
    nwb = {"hand": {"data": X, "starting_time": 0.0}}
    assert_same(read(hdf5(nwb, {"hand/starting_time": {"rate": 50.0}})))


def test_hdf5_reads_no_other_file_and_nothing_huge(read, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5({"data": X}))
    with pytest.raises(InputError, match="no array"):
        read(hdf5({"link": h5py.ExternalLink(tmp_path / "other.h5", "data")}), rate=50)
    with h5py.File(out := io.BytesIO(), "w") as file:
        file.create_dataset("empty", (10**10, 3), "f8", chunks=True)
    with pytest.raises(InputError, match="in a file of their own"):
        read(out.getvalue())


def parquet(columns):
    pq.write_table(pa.table(columns), out := io.BytesIO())
    return out.getvalue()


DATES = np.datetime64("2024-01-31") + np.arange(len(T)) * np.timedelta64(20, "ms")
PARQUET = {
    "seconds": ({"time": T, **AXES, "note": ["walk"] * len(T)}, "x|y|z"),
    "dates with a zone": ({**AXES, "at": pa.array(DATES, pa.timestamp("ms", "CET"))}, "x|y|z"),
    "dates as text": ({"at": DATES.astype(str), **AXES}, "x|y|z"),
    "nanoseconds": ({"time": DATES.astype("M8[ns]").astype(np.int64), **AXES}, "x|y|z"),
    "a pandas index": ({**AXES, "__index_level_0__": T}, "x|y|z"),
    "a stated rate": ({"fs": [50] * len(T), **AXES}, "x|y|z"),
    "a struct": ({"t": T, "a": pa.StructArray.from_arrays(X.T, list("xyz"))}, "a.x|a.y|a.z"),
    "lists": ({"t": T, "a": X.tolist()}, "a.1|a.2|a.3"),
}


@pytest.mark.parametrize("form", PARQUET)
def test_parquet(read, form):
    columns, names = PARQUET[form]
    assert_same(read(parquet(columns)), names)


def test_parquet_nulls_are_missing_and_damage_is_refused(read):
    content = parquet({"t": [0, 0.1, 0.2], "a": [4, None, 2]})
    np.testing.assert_array_equal(read(content).x[:, 0], [4, np.nan, 2])
    with pytest.raises(InputError, match="not valid Parquet"):
        read(content[:-20])


@pytest.mark.parametrize(("module", "write"), [("h5py", hdf5), ("pyarrow.parquet", parquet)])
def test_a_missing_library_is_named(read, monkeypatch, module, write):
    content = write(AXES)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"or pip install {module.split('.')[0]}$"):
        read(content)
