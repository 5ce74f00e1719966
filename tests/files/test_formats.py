"""Files come back as they were, only sharper. Pillow, tifffile and libpng are the judges."""

import struct
import sys
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from samples import astronaut, camera, photograph, psnr, to_bytes

from deblur import kernels
from deblur.files import tiff

BLUR = ("--blur", "gaussian:7,4")
SHARP, BLURRED = photograph(astronaut(70), noise=0.004)
RGB, GREY = to_bytes(BLURRED), to_bytes(BLURRED[..., 1])
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def exif_with(orientation=1):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker", 0x8769: {0x9003: "2020:01:02 03:04:05"}, 0x8825: {1: "N"}})
    return exif


def is_sharper(pixels, white=255, channels=slice(None)):
    return psnr(pixels / white, SHARP[..., channels]) > psnr(BLURRED[..., channels], SHARP[..., channels]) + 1.5


@pytest.mark.parametrize("name", ["a.png", "a.JPG", "a b.tif", "фото 写真.webp", "a.bmp"])
def test_each_format_comes_back_sharper(cli, tmp_path, name):
    Image.fromarray(RGB).save(name, quality=98) if name[-3:] != "tif" else Image.fromarray(RGB).save(name)
    assert cli(name, *BLUR).status == 0
    result = Image.open(next(tmp_path.glob("*_restored.*")))
    assert result.format == Image.open(name).format and is_sharper(np.asarray(result))


def test_a_wrong_ending_keeps_the_true_format(cli):
    Image.fromarray(RGB).save("a.jpg", "PNG")
    assert "PNG despite its name" in cli("a.jpg", *BLUR).err
    assert Image.open("a_restored.jpg").format == "PNG"


@pytest.mark.parametrize("source", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_profile_exif_and_resolution_survive_and_the_result_is_upright(cli, source, target):
    Image.fromarray(RGB[:, :40]).save(f"a.{source}", icc_profile=ICC, exif=exif_with(6).tobytes(), dpi=(300, 150))
    assert cli(f"a.{source}", "-o", f"b.{target}", "--blur", "none").status == 0
    result = Image.open(f"b.{target}")
    exif = result.getexif()
    assert result.info["icc_profile"] == ICC and exif[271] == "Maker" and exif.get(274, 1) == 1
    assert exif.get_ifd(0x8769)[0x9003] == "2020:01:02 03:04:05" and exif.get_ifd(0x8825)[1] == "N"
    assert "webp" in (source, target) or [float(value) for value in result.info["dpi"]] == pytest.approx(
        [150, 300], abs=0.1
    )
    assert psnr(result, np.rot90(RGB[:, :40], -1), 255) > 32


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_shown_as_a_viewer_shows_it(cli, orientation):
    Image.fromarray(RGB[:, :40]).save("a.png", exif=exif_with(orientation))
    cli("a.png", "--blur", "none")
    assert np.array_equal(Image.open("a_restored.png"), ImageOps.exif_transpose(Image.open("a.png")))


def test_an_angle_refers_to_the_upright_picture(cli):
    sharp, blurred = photograph(camera(90), kernels.motion(11, 20), 0.004)
    Image.fromarray(np.rot90(to_bytes(blurred))).save("a.png", exif=exif_with(6))
    cli("a.png", "--blur", "motion:11,20")
    assert psnr(np.asarray(Image.open("a_restored.png")) / 255, sharp) > psnr(blurred, sharp) + 5


def test_png_keeps_16_bit_colour_with_alpha(cli, tmp_path):
    alpha = np.linspace(20000, 65535, 64 * 64).reshape(64, 64)
    (tmp_path / "a.png").write_bytes(
        imagecodecs.png_encode(np.dstack([BLURRED.clip(0, 1) * 65535, alpha]).astype("u2"))
    )
    cli("a.png", *BLUR)
    result = imagecodecs.imread("a_restored.png")
    assert (
        is_sharper(result[..., :3], 65535)
        and (result % 257).any()
        and np.array_equal(result[..., 3], alpha.astype("u2"))
    )


def test_png_keeps_gamma_text_colour_key_and_one_bit(cli):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 55000))
    info.add_text("Title", "Kept")
    key = int(np.median(GREY))
    Image.fromarray(GREY).save("a.png", pnginfo=info, transparency=key)
    Image.fromarray(GREY > 128).save("b.png")
    cli("a.png", "b.png", *BLUR)
    result = Image.open("a_restored.png")
    assert (result.info["gamma"], result.info["Title"], result.info["transparency"]) == (0.55, "Kept", key)
    assert np.array_equal(np.asarray(result) == key, key == GREY) and Image.open("b_restored.png").mode == "1"


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_a_palette_gives_its_colours_not_its_indices(cli, suffix):
    picture = Image.fromarray(RGB).quantize(200)
    picture.save(f"a.{suffix}")
    assert "palette" in cli(f"a.{suffix}", "--blur", "none").err
    assert np.array_equal(Image.open(f"a_restored.{suffix}"), picture.convert("RGB"))


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_stays_cmyk(cli, suffix):
    Image.fromarray(RGB).convert("CMYK").save(f"a.{suffix}", **({"quality": 98} if suffix == "jpg" else {}))
    cli(f"a.{suffix}", *BLUR)
    result = Image.open(f"a_restored.{suffix}")
    assert result.mode == "CMYK" and is_sharper(np.asarray(result.convert("RGB")))


def test_hidden_colours_do_not_bleed(cli):
    alpha = np.full((64, 64), 255, np.uint8)
    alpha[20:40, :30] = 0
    for name, hidden in ("a.png", 0), ("b.png", 255):
        Image.fromarray(np.dstack([np.where(alpha[..., None], RGB, np.uint8(hidden)), alpha])).save(name)
        cli(name, *BLUR)
    first, second = (np.asarray(Image.open(f"{name}_restored.png")) for name in "ab")
    assert np.array_equal(first[alpha > 0], second[alpha > 0]) and np.array_equal(first[..., 3], alpha)
    assert psnr(first[alpha > 0, :3] / 255, SHARP[alpha > 0]) > psnr(BLURRED[alpha > 0], SHARP[alpha > 0]) + 2


TIFF_PAGES = [
    (
        GREY.astype(">u2") * 150,
        {"compression": "lzw", "description": "spacing=2", "resolution": (2.5, 2.5), "resolutionunit": 1},
    ),
    (255 - GREY[:50], {"photometric": "miniswhite"}),
    (GREY.astype("u2") * 16, {"bitspersample": 12}),
    (GREY >> 4, {"bitspersample": 4}),
    (GREY > 128, {}),
    (4000 * BLURRED - 100, {"photometric": "rgb", "tile": (32, 32)}),
    (GREY.astype("i2") - 300, {}),
    (np.moveaxis(RGB, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}),
    (np.dstack([RGB // 2, np.full_like(GREY, 128)]), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
    (np.dstack([RGB, GREY]), {"photometric": "rgb", "extrasamples": ["unspecified"]}),
    (np.dstack([GREY] * 5), {"photometric": "minisblack", "planarconfig": "contig"}),
]


@pytest.mark.parametrize("byteorder", "<>")
def test_every_page_of_a_tiff_keeps_its_kind(cli, byteorder):
    with tifffile.TiffWriter("a.tif", byteorder=byteorder) as writer:
        for pixels, options in TIFF_PAGES:
            writer.write(pixels, metadata=None, extratags=[(65000, "H", 3, (1, 2, 3), False)], **options)
    assert cli("a.tif", "--blur", "none", "-o", "same.tif").status == cli("a.tif", *BLUR).status == 0
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("same.tif") as b, tifffile.TiffFile("a_restored.tif") as c:
        for before, same, sharper in zip(a.pages, b.pages, c.pages, strict=True):
            for name in "shape", "dtype", "bitspersample", "photometric", "extrasamples", "description", "resolution":
                assert getattr(before, name) == getattr(sharper, name), name
            assert sharper.tags[65000].value == (1, 2, 3) and np.array_equal(before.asarray(), same.asarray())
            assert before.dtype == bool or not np.array_equal(before.asarray(), sharper.asarray())
            assert sharper.asarray().mean() == pytest.approx(before.asarray().mean(), rel=0.03)


def test_npy_keeps_type_and_scale(cli):
    np.save("a.npy", 4000 * BLURRED[..., 1:2].astype(float))
    cli("a.npy", *BLUR)
    result = np.load("a_restored.npy")
    assert result.dtype == float and is_sharper(result, 4000, slice(1, 2))


def test_heic_with_its_extra_and_without(cli, monkeypatch):
    pillow_heif.from_pillow(Image.fromarray(RGB)).save(
        "a.heic", quality=95, exif=exif_with().tobytes(), icc_profile=ICC
    )
    assert cli("a.heic", *BLUR).status == 0
    result = pillow_heif.open_heif("a_restored.heic")
    assert is_sharper(np.asarray(result)) and b"Maker" in result.info["exif"] and result.info["icc_profile"] == ICC
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    assert "extra `heic`" in cli("a.heic", "--overwrite").err


def test_linear_undoes_a_blur_of_light(cli):
    def encoded(light):
        return np.where(light < 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)

    sharp, blurred = map(encoded, photograph(0.02 + 0.9 * camera() ** 2.2, noise=0.0005))
    Image.fromarray(to_bytes(blurred)).save("a.png")
    cli("a.png", *BLUR, "-o", "plain.png", "--no-linear")
    cli("a.png", *BLUR, "-o", "linear.png", "--linear")
    assert psnr(Image.open("linear.png"), 255 * sharp) > psnr(Image.open("plain.png"), 255 * sharp) + 1


def test_what_a_format_cannot_hold_is_said(cli):
    tifffile.imwrite("a.tif", np.dstack([RGB, GREY]).astype("u2") * 257, photometric="rgb", iccprofile=ICC)
    run = cli("a.tif", "-o", "b.bmp", "--blur", "none")
    assert run.status == 0 and all(word in run.err for word in ("uint16", "transparency", "ICC profile"))
    tifffile.imwrite("stack.tif", np.stack([GREY, GREY]))
    run = cli("stack.tif", "-o", "b.png", "--blur", "none")
    assert run.status == 1 and "cannot hold 2 pages" in run.err


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "npy"])
def test_a_cut_off_file_is_named(cli, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "tif":
        tifffile.imwrite(path, np.stack([GREY] * 6), compression="zlib")
    else:
        np.save(path, RGB) if suffix == "npy" else Image.fromarray(RGB).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    run = cli(path.name, *BLUR)
    assert run.status == 1 and run.err.count("\n") == 1 and f"{path.name}: cannot be read" in run.err
    assert list(tmp_path.iterdir()) == [path]


def test_limits_are_applied_from_the_header(cli, tmp_path, monkeypatch):
    Image.fromarray(GREY).save("a.png")
    data = (tmp_path / "a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 20_000, 20_000) + data[24:29]
    (tmp_path / "huge.png").write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    assert "400,000,000 pixels, over the limit of 300,000,000; --max-pixels" in cli("huge.png").err
    assert "over the limit of 100;" in cli("a.png", "--max-pixels", 100).err
    monkeypatch.setattr(tiff, "MAX_PAGES", 4)
    tifffile.imwrite("a.tif", np.stack([GREY] * 5))
    assert "more pages than the limit of 4" in cli("a.tif").err
