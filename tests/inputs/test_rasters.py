"""Rasters: where they lie, what they lack, and their bands."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from builders import FAULTS, crowd
from PIL import Image
from rasterio import Affine

import epicell

VALUES = np.array([[1, 2, 3], [4, 5, 6]], np.float32)
NORTH_UP = Affine(0.01, 0, -84, 0, -0.01, 10)


def save(name, values=VALUES, transform=NORTH_UP, crs="EPSG:4326", mask=None, **options):
    bands = values.reshape(-1, *values.shape[-2:])
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(
            name, "w", "GTiff", 3, 2, len(bands), crs, transform, values.dtype, **options
        ) as raster,
    ):
        raster.write(bands)
        if mask is not None:
            raster.write_mask(mask)


def on_grid(source, where=None, **others):
    attributes = {"land": source if isinstance(source, dict) else {"file": source}, **others}
    cells = {"grid": [2, 3], "attributes": attributes} | ({"where": where} if where else {})
    return epicell.load(crowd(cells=cells))


def land(model):
    return np.nan_to_num(model._space.cells.numbers("land"), nan=-1).tolist()


def codes(model):
    return [note.code for note in model.notes if note.code.startswith(("inputs.", "space."))]


def with_people(source):
    save("p.tif", np.ones((2, 3), np.float32))
    attributes = {"land": {"file": source}}
    return epicell.load(crowd(cells={"population": "p.tif", "attributes": attributes}))


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (VALUES[::-1], Affine(0.01, 0, -84, 0, 0.01, 9.98)),
        (VALUES[:, ::-1], Affine(-0.01, 0, -83.97, 0, -0.01, 10)),
    ],
)
def test_a_raster_that_is_stored_backwards_is_turned(here, values, transform):
    save("a.tif", values, transform)
    model = with_people("a.tif")
    assert (land(model), codes(model)) == ([1, 2, 3, 4, 5, 6], ["inputs.raster-flipped"])


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(0.01, 0, -79.5, 0, -0.01, 10), "EPSG:4326"),
        (Affine(0.01, 0, -84, 0, -0.01, 10.01), None),
        (Affine(0.02, 0, -84, 0, -0.02, 10), "EPSG:4326"),
        (NORTH_UP, "EPSG:32616"),
    ],
)
def test_a_raster_that_lies_elsewhere_is_refused(here, transform, crs):
    save("a.tif", VALUES, transform, crs)
    with pytest.raises(epicell.InputError, match=r"a\.tif: .* p\.tif covers x from -84 to -83\.97"):
        with_people("a.tif")


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(0.01, 0, -84.005, 0, -0.01, 10.005), "EPSG:4326"),
        (Affine(0.01, 0, 276, 0, -0.01, 10), "EPSG:4326"),
        (Affine(1113, 0, -9350837, 0, -1130, 1118890), "EPSG:3857"),
    ],
)
def test_the_same_ground_in_other_coordinates_is_accepted(here, transform, crs):
    save("a.tif", VALUES, transform, crs)
    assert land(with_people("a.tif")) == [1, 2, 3, 4, 5, 6]


def test_the_files_beside_a_raster(here):
    Path("maps").mkdir()
    save("maps/a.tif", mask=VALUES != 1)
    assert land(on_grid("maps/a.tif")) == [-1, 2, 3, 4, 5, 6]
    metadata = Path("maps/a.tif.aux.xml")
    band = '<PAMRasterBand band="1"><NoDataValue>6</NoDataValue></PAMRasterBand>'
    metadata.write_text(f"<PAMDataset>{band}</PAMDataset>")
    model = on_grid("maps/a.tif")
    assert land(model) == [-1, 2, 3, 4, 5, -1]
    assert {"maps/a.tif.aux.xml", "maps/a.tif.msk"} < model._origin.digests.keys()
    metadata.write_text(f"<PAMDataset>{band}")
    with pytest.raises(epicell.InputError, match=r"aux\.xml:1: its XML is damaged"):
        on_grid("maps/a.tif")


def test_a_plain_tiff_has_no_position_but_that_of_its_world_file(here):
    Image.fromarray(VALUES).save("a.tif")
    assert land(with_people("a.tif")) == [1, 2, 3, 4, 5, 6]
    Path("a.tfw").write_text("0.01\n0\n0\n-0.01\n-70\n10\n")
    with pytest.raises(epicell.InputError, match="different places"):
        with_people("a.tif")


def test_an_ascii_grid(here):
    text = "ncols 3\nnrows 2\nxllcorner -84\nyllcorner 9.98\ncellsize 0.01\nNODATA_value -99\n"
    Path("a.asc").write_text(text + "1 -99 3.5\n4 5 6\n")
    assert land(with_people("a.asc")) == [1, -1, 3.5, 4, 5, 6]
    Path("a.asc").write_text(text.replace("9.98", "5") + "1 2 3\n4 5 6\n")
    with pytest.raises(epicell.InputError, match="different places"):
        with_people("a.asc")
    Path("a.asc").write_text(text + "1 2 3\n")
    with pytest.raises(epicell.InputError, match="ASCII grid is damaged"):
        with_people("a.asc")


@pytest.mark.parametrize(
    ("where", "kept", "warns"),
    [
        ("land != 0", [1, 3, 4], True),
        ("land", [1, 3, 4], True),
        ("not land == 0", [1, 3, 4], True),
        ("dry", [1, 3, 4], True),
        ("land > 0", [1, 3, 4], False),
        ("land != 0 or row == 0", [0, 1, 2, 3, 4], True),
        ("not (land == 0 and row == 0)", [1, 3, 4, 5], True),
        ("land != 0 if row == 0 else col == 2", [1, 5], True),
        ("land != land", [2, 5], False),
    ],
)
def test_where_leaves_out_the_pixels_that_it_cannot_decide(here, where, kept, warns):
    save("a.tif", np.array([[0, 1, 255], [1, 1, 255]], np.uint8), nodata=255)
    model = on_grid("a.tif", where, dry="land != 0")
    assert model._space.cells.existing.tolist() == kept
    assert ("space.where-no-data" in codes(model)) == warns


def test_no_data_can_be_given_a_value():
    masked = np.ma.masked_equal(VALUES, 2)
    assert land(on_grid(masked)) == [1, -1, 3, 4, 5, 6]
    model = on_grid({"file": masked, "no_data": 0}, "land != 1")
    assert (land(model), model._space.cells.population) == ([1, 0, 3, 4, 5, 6], 5)


def test_a_colour_tiff_gives_the_brightness_of_the_same_png(here):
    colours = [[[255, 0, 0], [0, 255, 0], [0, 0, 255]], [[0, 0, 0], [255] * 3, [9, 90, 200]]]
    picture = Image.fromarray(np.array(colours, np.uint8))
    picture.save("a.tif")
    picture.save("a.png")
    model = on_grid("a.tif")
    assert land(model) == land(on_grid("a.png")) == [76, 150, 29, 0, 255, 78]
    assert codes(model) == ["inputs.colour-raster"]


def test_other_bands_are_pointed_out(here):
    save("a.tif", np.stack([VALUES, 2 * VALUES]))
    model = on_grid("a.tif")
    assert (land(model), codes(model)) == ([1, 2, 3, 4, 5, 6], ["inputs.first-band"])


def test_points_that_may_part_thousands_are_asked_about():
    folder = FAULTS / "inputs" / "raster-thousands"
    with pytest.raises(epicell.InputError, match=r"p\.tsv:2: '2\.350' could be a decimal"):
        epicell.load(folder / "m.yaml")
    model = crowd(cells={"population": folder / "p.tsv"})
    sizes = [epicell.load(model | {"decimal": mark})._space.cells.size for mark in ",."]
    assert sizes == [4556, 1006]


@pytest.mark.parametrize(
    ("text", "size", "notes"),
    [
        ("987\t1.204\n0.350\t15\n", 1004, []),
        ("1987\t1.204\n2.350\t15\n", 2006, []),
        ("987\t1.204\n1.002.350\t15\n", 1_004_556, []),
        ("9.870\t1.204\n2.350\t0\n", 13, ["inputs.read-as-decimal"]),
    ],
)
def test_other_numbers_can_show_what_a_point_is(here, text, size, notes):
    Path("p.tsv").write_text(text)
    model = epicell.load(crowd(cells={"population": "p.tsv"}))
    assert (model._space.cells.size, codes(model)) == (size, notes)
