"""Images as fields: the stored values, by the documented mapping."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import pac_mpi as pac
from pac_mpi.io.readers import bitmaps

SHAPE = (5, 37, 43)
HALVES = np.repeat([[0, 1]], 3, axis=1).repeat(4, axis=0).astype(np.uint8)
AS_STORED = [-1, 1]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # So that a piece begins and ends within strips and tiles.
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 600)


def read(name, shape, bounds=(-np.inf, np.inf), **options):
    """The field, turned back to the [page, row, column] of an image of `shape`."""
    grid = pac.Grid(shape[::-1])
    pac.FileField(name, **options).fill("u", grid, field := grid.zeros(), bounds)
    return np.flip(field.T, -2)


def samples(dtype, shape=SHAPE, bits=None):
    """Random ones over the whole range, and the field that they stand for."""
    random, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind == "f":
        values = random.uniform(-1, 1, shape).astype(dtype)
        return values, values.astype(float)
    low, high = np.iinfo(dtype).min, 2**bits - 1 if bits else np.iinfo(dtype).max
    values = random.integers(low, high, shape, dtype, endpoint=True)
    return values, np.interp(values, [low, high], [-1, 1])


def close(found, expected):
    return found.shape == expected.shape and abs(found - expected).max() < 1e-12


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
def test_tiff_types_and_byte_orders(dtype, order):
    values, expected = samples(dtype)
    predictor = values.itemsize < 8 or values.dtype.kind == "f"
    for options in {}, {"bigtiff": True}, {"compression": "zlib"}, {"compression": "lzw", "predictor": predictor}:
        tifffile.imwrite("a.tif", values, byteorder=order, **options)
        assert close(read("a.tif", SHAPE), expected), options


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits", "zstd", "lzma", "png", "jpeg", "jpeg2000"])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 5}, {"rowsperstrip": 99}, {"tile": (16, 32)}], ids=str)
def test_tiff_compressions_strips_and_tiles(compression, layout):
    tifffile.imwrite("a.tif", samples("u1")[0], compression=compression, **layout)
    assert close(read("a.tif", SHAPE, levels=AS_STORED), tifffile.imread("a.tif"))


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {"truncate": True},
        {"imagej": True},
        {"imagej": True, "metadata": {"axes": "ZYX"}, "byteorder": ">"},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "compression": "zlib", "metadata": {"axes": "TYX"}},
        {"ome": True},
        {"ome": True, "tile": (16, 16), "compression": "zlib", "metadata": {"axes": "ZYX"}},
        {"volumetric": True},
        {"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"},
    ],
    ids=str,
)
def test_tiff_layouts_of_a_stack(options):
    values, expected = samples("u2")
    tifffile.imwrite("a.tif", values, **options)
    assert close(read("a.tif", SHAPE), expected)
    np.save("a.npy", np.flip(expected, 1).T)
    assert close(read("a.tif", (7, 20, 50), resample=True), read("a.npy", (7, 20, 50), resample=True))


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("thumbnail", [{"subfiletype": 1}, {}], ids=["flagged", "not flagged"])
@pytest.mark.parametrize("place", [0, 1, 4])
def test_tiff_pages_written_one_by_one_with_a_thumbnail(metadata, thumbnail, place):
    values, expected = samples("u1")
    with tifffile.TiffWriter("a.tif") as file:
        for number, page in enumerate(values):
            if number == place:
                file.write(page[::4, ::4], metadata=metadata, **thumbnail)
            file.write(page, metadata=metadata, compression=["zlib", None][number % 2])
    assert close(read("a.tif", SHAPE), expected)


def test_an_ome_set_of_files_is_one_stack():
    values, expected = samples("u1")
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(5)
    )
    for z, page in enumerate(values):
        description = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image><Pixels DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="43" SizeY="37" SizeZ="5" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"z{z}.ome.tif", page, description=description, metadata=None, compression="zlib")
    for name in "z0.ome.tif", "z*.ome.tif":
        assert close(read(name, SHAPE), expected)
    Path("z3.ome.tif").unlink()
    with pytest.raises(pac.InputError, match="plane 4 of 5 is missing"):
        read("z0.ome.tif", SHAPE)


@pytest.mark.parametrize(("kind", "axes"), [("imagej", "ZCYX"), ("ome", "ZCYX"), ("ome", "CZYX")])
def test_a_hyperstack_needs_a_channel_and_one_time(kind, axes):
    values, expected = samples("u1", (2, *SHAPE))
    tifffile.imwrite("a.tif", np.moveaxis(values, 0, axes.index("C")), metadata={"axes": axes}, **{kind: True})
    assert close(read("a.tif", SHAPE, channel=1), expected[1])
    for channel in None, 2:
        with pytest.raises(pac.InputError, match="set channel to one of 0 to 1"):
            read("a.tif", SHAPE, channel=channel, resample=True)
    tifffile.imwrite("a.tif", values, metadata={"axes": "TZYX"}, **{kind: True})
    with pytest.raises(pac.InputError, match="save one time point"):
        read("a.tif", SHAPE, resample=True)


@pytest.mark.parametrize("options", [{"imagej": True, "truncate": True}, {"metadata": None, "compression": "zlib"}, {}])
def test_a_stack_that_is_cut_short_is_not_stretched(options):
    tifffile.imwrite("a.tif", samples("u1")[0], **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:5000])
    with pytest.raises(pac.InputError, match=r"cannot read a\.tif"):
        read("a.tif", SHAPE, resample=True)


def test_a_page_unlike_the_others_is_refused():
    with tifffile.TiffWriter("a.tif") as file:
        for number, page in enumerate(samples("u1", (12, 6, 7))[0]):
            file.write(page.view("i1") if number == 4 else page, metadata=None)
    with pytest.raises(pac.InputError, match="differ in size or depth: number 5"):
        read("a.tif", (12, 6, 7))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_white_is_zero_is_shown_as_such_and_levels_name_stored_values(dtype):
    values, expected = samples(dtype)
    tifffile.imwrite("a.tif", values, photometric="miniswhite")
    assert close(read("a.tif", SHAPE), -expected)
    assert close(read("a.tif", SHAPE, levels=AS_STORED), values)


def test_twelve_packed_bits_span_their_own_range():
    values, expected = samples("u2", (6, 8), bits=12)
    packed = np.packbits(np.unpackbits(values.astype(">u2").view("u1")).reshape(-1, 16)[:, 4:])
    tifffile.imwrite("a.tif", packed.reshape(6, 12))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag, value in {"BitsPerSample": 12, "ImageWidth": 8, "ImageDescription": ""}.items():
            file.pages[0].tags[tag].overwrite(value)
    assert close(read("a.tif", (6, 8)), expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"planarconfig": "separate"}, {"planarconfig": "separate", "compression": "zlib"}, {"compression": "jpeg"}],
    ids=str,
)
def test_tiff_colours_become_grey(options):
    values = samples("u1", (37, 43, 3))[0]
    planar = "planarconfig" in options
    tifffile.imwrite("a.tif", np.moveaxis(values, 2, 0) if planar else values, photometric="rgb", **options)
    stored = values if planar else tifffile.imread("a.tif")
    assert close(read("a.tif", (37, 43), levels=AS_STORED), np.asarray(Image.fromarray(stored).convert("L")))
    assert close(read("a.tif", (37, 43), levels=AS_STORED, channel=2), stored[..., 2])


@pytest.mark.parametrize(
    "name",
    [
        *(f"{mode}.png" for mode in ("1", "L", "LA", "P", "RGB", "RGBA")),
        *(f"{mode}.tif" for mode in ("1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "YCbCr")),
        *(f"{mode}.bmp" for mode in ("1", "L", "P", "RGB")),
        *(f"{mode}.jpg" for mode in ("L", "RGB", "CMYK")),
    ],
)
def test_images_have_the_greys_that_pillow_shows(name):
    mode = Path(name).stem
    (image := Image.fromarray(samples("u1", (37, 43, 3))[0]).convert(mode)).save(name)
    with Image.open(name) as stored:
        expected = np.asarray((image if mode == "YCbCr" else stored.convert("RGB")).convert("L"))
    assert abs((read(name, (37, 43)) + 1) * 127.5 - expected).max() < 1e-9 + (mode == "CMYK")


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_lzw"])
def test_bilevel_tiff_compressions(compression):
    values = samples("u1", (37, 43))[0] > 127
    Image.fromarray(values).save("a.tif", compression=compression)
    if compression != "tiff_lzw" and tifffile.COMPRESSION.CCITT_T6 not in tifffile.TIFF.DECOMPRESSORS:
        with pytest.raises(pac.InputError, match="upgrade tifffile"):
            read("a.tif", (37, 43))
    else:
        assert close(read("a.tif", (37, 43)), 2.0 * values - 1)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
def test_an_image_is_turned_as_a_viewer_turns_it(name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    (image := Image.fromarray(samples("u1", (37, 43))[0])).save(name, exif=exif)
    image.info["exif"] = exif.tobytes()
    with Image.open(name) as stored:
        expected = np.asarray(ImageOps.exif_transpose(stored if name == "a.jpg" else image))
    assert close(read(name, expected.shape, levels=AS_STORED), expected)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_levels_and_threshold_act_on_labels(name):
    coloured = Image.fromarray(HALVES)
    coloured.putpalette([200, 200, 0, 0, 0, 90])
    for image in coloured, Image.fromarray(HALVES > 0):
        image.save(name)
        assert close(read(name, HALVES.shape, levels=[0, 1]), 2.0 * HALVES - 1)
        assert close(read(name, HALVES.shape, threshold=0.5), 2.0 * HALVES - 1)
    assert close(read(name, HALVES.shape, levels=[255, 0]), 1 - 2.0 * HALVES)


def test_a_boolean_tiff_of_tifffile_has_true_as_its_label_1():
    tifffile.imwrite("a.tif", HALVES > 0)
    assert close(read("a.tif", HALVES.shape, levels=[0, 1]), 2.0 * HALVES - 1)


def test_png_keeps_sixteen_bits_of_colour_and_two_of_grey():
    values = samples("u2", (6, 7, 3))[0]
    Path("a.png").write_bytes(imagecodecs.png_encode(values))
    assert close(read("a.png", (6, 7), levels=AS_STORED, channel=1), values[..., 1])
    chunks = b"IHDR" + struct.pack(">2I5B", 4, 1, 2, 0, 0, 0, 0), b"IDAT" + zlib.compress(b"\0\x1b"), b"IEND"
    framed = (struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks)
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    assert close(read("a.png", (1, 4), levels=AS_STORED), np.array([[0, 1, 2, 3]]))
    assert close(read("a.png", (1, 4)), np.linspace([-1], [1], 4).T)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize(("dtype", "top"), [("u1", 1), ("u2", 255), ("u2", 4095)])
def test_a_small_part_of_the_range_gets_a_warning_with_the_levels_that_work(name, dtype, top):
    Image.fromarray(HALVES.astype(dtype) * top).save(name)
    for options in {}, {"threshold": 20 * top}, {"levels": [20 * top, 0]}:
        with pytest.warns(pac.PacWarning, match=rf"levels = \[0, {top}\]"):
            read(name, HALVES.shape, **options)
    assert close(read(name, HALVES.shape, levels=[0, top]), 2.0 * HALVES - 1)


@pytest.mark.parametrize("name", ["RGBA.png", "RGBA.tif", "LA.png", "LA.tif", "P.png"])
def test_a_shape_in_the_alpha_channel_gets_a_warning_with_the_channel_that_works(name):
    mode = Path(name).stem
    image = Image.fromarray(np.dstack([0 * HALVES] * 3 + [255 * HALVES]))
    (image.quantize(2) if mode == "P" else image.convert(mode)).save(name)
    channel = 3 if mode == "RGBA" else 1
    with pytest.warns(pac.PacWarning, match=rf"channel = {channel}, with levels = \[0, 255\]"):
        read(name, HALVES.shape)
    assert close(read(name, HALVES.shape, channel=channel), 2.0 * HALVES - 1)


def test_levels_on_a_shuffled_palette_of_greys_get_a_warning():
    image = Image.fromarray(samples("u1", (6, 7))[0])
    image.putpalette(np.random.default_rng(0).permutation(256).repeat(3).tolist())
    image.save("a.png")
    with pytest.warns(pac.PacWarning, match="act on the labels"):
        read("a.png", (6, 7), threshold=128)


def test_a_noisy_micrograph_is_clipped_or_thresholded():
    greys = (80 + 90.0 * HALVES + np.random.default_rng(0).normal(0, 10, HALVES.shape)).astype("u1")
    Image.fromarray(greys).save("a.png")
    with pytest.raises(pac.InputError, match=r"clip = true .* threshold"):
        read("a.png", greys.shape, (-1, 1), levels=[80, 170])
    assert close(read("a.png", greys.shape, (-1, 1), levels=[80, 170], clip=True), np.interp(greys, [80, 170], [-1, 1]))
    assert close(read("a.png", greys.shape, (-1, 1), threshold=125), 2.0 * HALVES - 1)
    assert close(read("a.png", greys.shape, (-1, 1), threshold=125, levels=[255, 0]), 1 - 2.0 * HALVES)
    assert set(read("a.png", (9, 17), (-1, 1), threshold=125, resample=True).flat) == {-1, 1}


@pytest.mark.parametrize("options", [{"clip": True}, {"threshold": 0}], ids=str)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_neither_hides_a_value_that_is_not_finite(options, value):
    tifffile.imwrite("a.tif", np.where(HALVES, value, 0))
    with pytest.raises(pac.InputError, match="NaN or infinite at 12 of 24"):
        read("a.tif", HALVES.shape, **options)


def test_the_limit_on_pixels_is_ours_and_not_pillows(monkeypatch):
    Image.fromarray(255 * HALVES).save("a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 8)
    monkeypatch.setattr("pac_mpi.io.file_field._READ_POINTS", 6)
    assert close(read("a.png", HALVES.shape), 2.0 * HALVES - 1)
    monkeypatch.setattr(bitmaps, "MOST_PIXELS", 23)
    with pytest.raises(pac.InputError, match="has 24 pixels, and the limit for a PNG is 23"):
        read("a.png", HALVES.shape)


def test_brackets_in_the_path_of_a_stack_are_part_of_its_name():
    values, expected = samples("u1", (11, 6, 7))
    Path("scan[1]").mkdir()
    for number, page in enumerate(values):
        Image.fromarray(page).save(f"scan[1]/s[a]{number}.png")
        tifffile.imwrite(f"scan[1]/s[a]{number}.tif", page, compression="zlib")
    for name in "scan[1]/s*.png", "scan[1]/s[a]*.tif":
        assert close(read(name, (11, 6, 7)), expected)


@pytest.mark.filterwarnings("ignore:the kernel reaches through", "ignore:the solid seals")
def test_a_mask_takes_the_same_keys(cli):
    Image.fromarray(100 + 50 * HALVES).save("pores.png")
    plane = {"grid__shape": [6, 4], "grid__bounds": [-1, 1], "kernel__delta": 1, "initial__u": 0, "time__end": 0.01}
    cli("run", "small.toml", "--out=run", mask__solid="{file = 'pores.png', threshold = 125}", **plane)
    assert np.array_equal(pac.open_run("run").field("solid"), HALVES.T)
