"""What a file carries besides its pixels comes back true, or is named in a note."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import ExifTags, Image, ImageOps
from samples import astronaut, photograph, psnr, to_bytes

BLUR = ("--blur", "gaussian:7,4")
SHARP, BLURRED = photograph(astronaut(70)[:, :56], noise=0.004)
RGB, GREY = to_bytes(BLURRED), to_bytes(BLURRED[..., 1])
DEEP = GREY.astype(np.uint16) * 200
NAME = "© Åsa 写真".encode()


def jpeg(pixels=RGB, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=95, **options)
    return file.getvalue()


def png_with(name, content, checksum=None):
    plain, crc = bytes(imagecodecs.png_encode(RGB)), zlib.crc32(name + content) if checksum is None else checksum
    return plain[:33] + struct.pack(">I", len(content)) + name + content + struct.pack(">I", crc) + plain[33:]


def portrait_exif(order, thumbnail=b""):
    """Orientation 6, an artist in UTF-8, an entry that points nowhere, and a thumbnail."""
    main = [(274, 3, 1, struct.pack(order + "HH", 6, 0)), (315, 2, len(NAME) + 1, 100), (33432, 2, 50, 10**8)]
    small = [(513, 4, 1, 200), (514, 4, 1, len(thumbnail))]

    def directory(entries, following):
        packed = [
            struct.pack(order + "HHI", *entry[:3])
            + (entry[3] if isinstance(entry[3], bytes) else struct.pack(order + "I", entry[3]))
            for entry in entries
        ]
        return struct.pack(order + "H", len(entries)) + b"".join(packed) + struct.pack(order + "I", following)

    head = (
        (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8) + directory(main, 60 * bool(thumbnail))
    )
    return (
        b"Exif\0\0"
        + ((head.ljust(60, b"\0") + directory(small, 0)).ljust(100, b"\0") + NAME).ljust(200, b"\0")
        + thumbnail
    )


@pytest.mark.parametrize("order", "<>")
def test_turning_a_portrait_changes_its_orientation_and_nothing_else(cli, order):
    Path("a.jpg").write_bytes(jpeg(exif=(exif := portrait_exif(order))))
    assert cli("a.jpg", *BLUR).status == cli("a.jpg", "-o", "b.tif", *BLUR).status == 0
    result = Path("a_restored.jpg").read_bytes()
    assert exif.replace(struct.pack(order + "IH", 1, 6), struct.pack(order + "IH", 1, 1)) in result
    assert NAME in Path("b.tif").read_bytes() and tifffile.imread("b.tif").shape == (50, 64, 3)


@pytest.mark.filterwarnings("ignore:Truncated File Read")
def test_the_thumbnail_shows_the_result(cli):
    Path("a.jpg").write_bytes(jpeg(exif=portrait_exif("<", jpeg())))
    cli("a.jpg", *BLUR)
    result = Image.open("a_restored.jpg")
    thumbnail = Image.open(io.BytesIO(result.info["exif"][6 + 200 :]))
    assert thumbnail.size == result.size and psnr(thumbnail, result, 255) > 28


def test_tiff_text_and_exif_reach_a_jpeg(cli):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ExposureTime: 0.25}
    Image.fromarray(RGB).save("a.tif", exif=exif.tobytes())
    tifffile.imwrite("b.tif", RGB, byteorder=">", metadata=None, extratags=[(315, "s", 0, NAME, False)])
    cli("a.tif", "-o", "a.jpg", *BLUR), cli("b.tif", "-o", "b.jpg", *BLUR)
    assert Image.open("a.jpg").getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] == 0.25
    assert NAME in Path("b.jpg").read_bytes()


def test_big_endian_imagej_labels_and_tables_survive(cli):
    table = np.stack([np.arange(256)] * 3).astype(np.uint8)
    given = {"axes": "CYX", "Labels": ["one", "two"], "LUTs": [table, table // 2]}
    tifffile.imwrite("a.tif", np.stack([DEEP] * 2), imagej=True, byteorder=">", metadata=given)
    cli("a.tif", *BLUR)
    with tifffile.TiffFile("a_restored.tif") as file:
        assert file.imagej_metadata["Labels"] == given["Labels"] and np.array_equal(
            file.imagej_metadata["LUTs"], given["LUTs"]
        )


def test_colour_code_points_go_to_png_and_are_missed_in_jpeg(cli):
    colour = {"color_primaries": 9, "transfer_characteristics": 18, "matrix_coefficients": 9, "full_range_flag": 1}
    pillow_heif.from_pillow(Image.fromarray(RGB)).save("a.heic", save_nclx_profile=True, **colour)
    cli("a.heic", "-o", "b.png", *BLUR)
    assert b"cICP\x09\x12\0\1" in Path("b.png").read_bytes() and "primaries" in cli("a.heic", "-o", "b.jpg", *BLUR).err


def test_xmp_no_longer_points_at_a_video_or_a_gain_map(cli):
    packet = b'<d GCamera:MotionPhoto="1" hdrgm:Version="1.0" dc:title="Kept">'
    packet += b"<Container:Directory><li/></Container:Directory></d>"
    Path("a.jpg").write_bytes(jpeg(xmp=packet) + b"\0\0\0\x18ftypmp42moov")
    run = cli("a.jpg", *BLUR)
    assert (
        Image.open("a_restored.jpg").info["xmp"] == b'<d dc:title="Kept"></d>'
        and "video" in run.err
        and "gain" in run.err
    )


@pytest.mark.parametrize("other", ["a", "b"])
def test_ome_xml_never_names_the_originals(cli, other):
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="{c}" PlaneCount="1">'
        f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
        for c, name in enumerate("a" + other)
    )
    sizes = 'SizeX="50" SizeY="64" SizeC="2" SizeZ="1" SizeT="1"'
    xml = '<?xml version="1.0"?><OME UUID="urn:uuid:a"><Image>'
    xml += f'<Pixels DimensionOrder="XYCZT" Type="uint16" {sizes}><Channel/><Channel/>'
    xml += f"{planes}</Pixels></Image></OME>"
    tifffile.imwrite("a.ome.tif", np.stack([DEEP] * 2), description=xml, metadata=None, ome=False)
    run = cli("a.ome.tif", *BLUR)
    with tifffile.TiffFile("a_restored.ome.tif") as file:
        assert "a.ome.tif" not in file.pages[0].description and not (file.asarray() == DEEP).all((1, 2)).any()
        assert file.is_ome == (other == "a") == ("OME-XML" not in run.err)
    assert "skipped" in cli(".", *BLUR).out and len(list(Path().iterdir())) == 2


def test_overviews_are_left_behind_and_a_mask_page_is_a_mask(cli):
    valid = np.indices(DEEP.shape)[1] > 9
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.where(valid, DEEP, 60000).astype("u2"), metadata=None)
        file.write(valid, photometric="mask", subfiletype=4, metadata=None)
        file.write(DEEP[::2, ::2], subfiletype=1, metadata=None)
    assert "overviews" in cli("a.tif", *BLUR).err and cli("a.tif", "-o", "b.png", *BLUR).status == 0
    with tifffile.TiffFile("a_restored.tif") as file:
        picture, mask = (page.asarray() for page in file.pages)
    assert np.array_equal(mask, valid) and (picture[~valid] == 60000).all()
    assert psnr(picture[valid] / 51000, SHARP[valid, 1]) > psnr(BLURRED[valid, 1], SHARP[valid, 1]) + 1.5


@pytest.mark.parametrize("name", ["a.tif", "a.nef", "a.jpg"])
def test_raw_is_called_raw_whatever_its_ending(cli, name):
    with tifffile.TiffWriter(name) as file:
        file.write(RGB[::4, ::4], subfiletype=1, subifds=1, metadata=None)
        file.write(DEEP, photometric="cfa", metadata=None)
    Path("b.png").write_bytes(b"FUJIFILMCCD-RAW 0201")
    assert all("camera raw" in cli(one).err for one in (name, "b.png"))


@pytest.mark.parametrize(("dtype", "missing"), [("i2", -9999), ("f4", -3.402823e38), ("f4", np.nan), ("u1", 0)])
def test_a_maps_no_data_is_a_mask_and_its_statistics_go(cli, dtype, missing):
    heights = GREY.clip(1).astype(dtype)
    heights[:, :12] = missing
    statistics = '<GDALMetadata><Item name="STATISTICS_MEAN">3</Item><Item name="UNIT">m</Item></GDALMetadata>'
    tifffile.imwrite(
        "a.tif", heights, metadata=None, extratags=[(42113, "s", 0, str(missing)), (42112, "s", 0, statistics)]
    )
    cli("a.tif", *BLUR)
    result, content = tifffile.imread("a_restored.tif"), Path("a_restored.tif").read_bytes()
    np.testing.assert_array_equal(result[:, :12], heights[:, :12])
    assert (result[:, 12:] != missing).all() and b"STATISTICS" not in content and b"UNIT" in content
    assert psnr(result[:, 12:] / 255, SHARP[:, 12:, 1]) > psnr(BLURRED[:, 12:, 1], SHARP[:, 12:, 1]) + 1.5


def test_floats_go_to_png_as_a_viewer_shows_them(cli):
    tifffile.imwrite("a.tif", BLURRED[..., 1], photometric="miniswhite")
    np.save("b.npy", np.where(GREY[0, 0] == GREY, np.nan, GREY / 255))
    cli("a.tif", "-o", "a.png", "--blur", "none")
    assert "NaN" in cli("b.npy", "-o", "b.png", "--blur", "none").err
    assert psnr(Image.open("a.png"), 65535 * (1 - BLURRED[..., 1].clip(0, 1)), 65535) > 80
    assert np.array_equal(Image.open("b.png"), np.where(GREY[0, 0] == GREY, 0, 257 * GREY.astype(int)))


@pytest.mark.parametrize("dtype", ["i8", "u8", "u4"])
def test_wide_integers_take_noise_on_the_scale_of_their_data(cli, dtype):
    tifffile.imwrite("a.tif", GREY.astype(dtype))
    assert "share of 255" in cli("a.tif", "--noise", 0.004, *BLUR).err
    result = tifffile.imread("a_restored.tif")
    assert result.dtype == dtype and psnr(result / 255, SHARP[..., 1]) > psnr(BLURRED[..., 1], SHARP[..., 1]) + 1.5


@pytest.mark.parametrize(
    "content",
    [
        jpeg()[:-2],
        jpeg(progressive=True)[:-2],
        jpeg(exif=b"Exif\0\0II*\0\xff\xff"),
        png_with(b"zTXt", b"long\0\0" + zlib.compress(bytes(3_000_000))),
        png_with(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + b"<a/>" * 20_000),
        png_with(b"tEXt", b"a\0b", checksum=1),
        png_with(b"iCCP", b"name\0\0junk"),
        png_with(b"gAMA", b"\0"),
        png_with(b"tEXt", b"a\0b")[:-12],
    ],
    ids=range(9),
)
def test_odd_or_damaged_side_data_does_not_cost_the_picture(cli, content):
    Path("a").write_bytes(content)
    assert cli("a", "-o", "b.jpg", "--blur", "gaussian:3,0.3").status == 0 and psnr(Image.open("b.jpg"), RGB, 255) > 35


def test_avif_keeps_its_depth_and_is_turned_upright(cli):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(RGB).save("a.avif", quality=100, subsampling="4:4:4", exif=exif)
    Path("b.avif").write_bytes(imagecodecs.avif_encode(RGB.astype("u2") * 4, bitspersample=10))
    assert cli("a.avif", "b.avif", *BLUR).status == 0
    for result in (
        np.rot90(ImageOps.exif_transpose(Image.open("a_restored.avif"))) / 255,
        imagecodecs.imread("b_restored.avif") / 1020,
    ):
        assert psnr(result, SHARP) > psnr(BLURRED, SHARP) + 1


@pytest.mark.parametrize(("top", "pixels"), [(255, RGB), (65535, RGB), (4095, GREY)])
def test_pnm_keeps_its_levels(cli, top, pixels):
    body = (pixels.astype(int) * top // 255).astype("u1" if top == 255 else ">u2").tobytes()
    Path("a.pnm").write_bytes(content := b"P%d\n50 64\n%d\n" % (3 + pixels.ndim, top) + body)
    assert cli("a.pnm", "--blur", "none").status == 0 and Path("a_restored.pnm").read_bytes() == content


def test_samples_count_alike_in_every_format_and_before_any_is_read(cli):
    np.save("a.npy", np.dstack([GREY] * 12))
    tifffile.imwrite("a.tif", np.dstack([GREY] * 12), photometric="minisblack", planarconfig="contig")
    assert all("9,600 pixels" in cli(name, "--max-pixels", 9599).err for name in ("a.npy", "a.tif"))
    with open("b.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)})
    assert "cut off" in cli("b.npy").err


def test_a_big_endian_page_is_written_in_bands_unharmed(cli):
    tifffile.imwrite("a.tif", DEEP, byteorder=">")
    tifffile.imwrite("b.tif", DEEP, byteorder="<")
    cli("a.tif", "b.tif", *BLUR)
    assert np.array_equal(tifffile.imread("a_restored.tif"), tifffile.imread("b_restored.tif"))
