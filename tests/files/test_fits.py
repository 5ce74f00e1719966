import sys

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from samples import camera, photograph, psnr

BLUR = ("--blur", "gaussian:7,4")
SHARP, BLURRED = (1000 * picture for picture in photograph(camera(70), noise=0.004))


def is_sharper(data, where=np.s_[:]):
    return psnr(data[where], SHARP[where]) > psnr(BLURRED[where], SHARP[where]) + 1.5


def test_header_extensions_blanks_and_checksums_come_back(cli):
    image = fits.ImageHDU(BLURRED.copy(), fits.Header({"CRVAL1": 12.5, "BUNIT": "adu"}), name="SCI")
    image.scale("int16", bscale=0.1, bzero=500)
    image.data[3, 4], image.header["BLANK"] = -32768, -32768
    errors = fits.ImageHDU(np.arange(40000, 40012, dtype="u2").reshape(3, 4), name="ERR")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    fits.HDUList([fits.PrimaryHDU(), errors, image, table]).writeto("a.fits", checksum=True)
    assert cli("a.fits", *BLUR).status == 0
    with fits.open("a_restored.fits", memmap=False) as result:
        assert all(hdu.verify_checksum() == 1 for hdu in result)
        data, header = result["SCI"].data, result["SCI"].header
        assert np.argwhere(np.isnan(data)).tolist() == [[3, 4]] and is_sharper(data, ~np.isnan(data))
        assert (header["CRVAL1"], header["BUNIT"]) == (12.5, "adu") and "gaussian:7,4" in str(header["HISTORY"])
        assert result["ERR"].data[2, 3] == 40011 and result[3].data["flux"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("ending", [".fits.fz", ".fits.gz"])
def test_compressed_images_stay_compressed(cli, ending):
    counts = BLURRED.clip(0).astype("u2")
    hdus = [fits.PrimaryHDU(), fits.CompImageHDU(counts)] if ending.endswith("fz") else [fits.PrimaryHDU(counts)]
    fits.HDUList(hdus).writeto("a" + ending)
    assert cli("a" + ending, *BLUR).status == 0
    with fits.open("a_restored" + ending, memmap=False) as result:
        assert type(result[-1]) is type(hdus[-1]) and is_sharper(result[-1].data)


def test_what_is_missing_is_said_in_one_line(cli, tmp_path, monkeypatch):
    fits.writeto("a.fits", BLURRED)
    (tmp_path / "b.fits").write_bytes((tmp_path / "a.fits").read_bytes()[:9000])
    assert "cut off" in cli("b.fits").err
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    run = cli("a.fits")
    assert run.status == 1 and run.err.count("\n") == 1 and "pip install astropy" in run.err


def test_every_detector_is_restored_under_its_own_flags_and_other_images_are_named(cli):
    flags = np.zeros(BLURRED.shape, "i2")
    flags[20:30, 20:30] = 4
    spoilt, ones = np.where(flags, 9e4, BLURRED).astype("f4"), np.ones_like(BLURRED)
    planes = {"CCD1": BLURRED, "CCD1.DQ": 0 * flags, "CCD2": spoilt, "CCD2.DQ": flags, "SKY": ones}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(data, name=name) for name, data in planes.items())]).writeto(
        "a.fits"
    )
    assert "kept as they are: SKY" in cli("a.fits", *BLUR).err
    first, second = (fits.getdata("a_restored.fits", name, memmap=False) for name in ("CCD1", "CCD2"))
    assert is_sharper(first) and is_sharper(second, flags == 0) and (second[flags > 0] == 9e4).all()


def test_a_mosaic_is_refused_and_an_rgb_cube_is_colour(cli):
    fits.writeto("a.fits", BLURRED, fits.Header({"BAYERPAT": "GRBG"}))
    assert "demosaic" in cli("a.fits", *BLUR).err
    fits.writeto("b.fits", np.stack([BLURRED, BLURRED / 2, BLURRED / 3]), fits.Header({"COLORSPC": "RGB"}))
    assert cli("b.fits", "-o", "b.png", *BLUR).status == 0 and Image.open("b.png").mode == "RGB"
    assert cli("b.fits", *BLUR).status == 0 and is_sharper(3 * fits.getdata("b_restored.fits", memmap=False)[2])


@pytest.mark.parametrize("card", [b"NOTE    = 'a\tb'", b"NOTE    = 'caf\xe9'", b"NOTE    = 'open", b"no te   = 1.2.3"])
def test_an_odd_card_costs_nothing(cli, tmp_path, card):
    fits.writeto("a.fits", BLURRED, fits.Header({"FILLER": 0, "OBJECT": "M 1"}))
    content = (tmp_path / "a.fits").read_bytes()
    start = content.index(b"FILLER")
    (tmp_path / "a.fits").write_bytes(content[:start] + card.ljust(80) + content[start + 80 :])
    assert cli("a.fits", *BLUR).status == 0 and fits.getval("a_restored.fits", "OBJECT") == "M 1"


def test_other_extensions_count_toward_the_limit(cli):
    fits.HDUList([fits.PrimaryHDU(BLURRED), fits.ImageHDU(np.zeros((900, 900), "f4"), name="ERR")]).writeto("a.fits.gz")
    assert "limit" in cli("a.fits.gz", "--max-pixels", 10_000).err


@pytest.mark.parametrize("cards", [{}, {"SATURATE": 29_000}])
def test_a_saturated_star_stays_one_peak(cli, cards):
    radii = np.hypot(*(np.indices((60, 60)) - 30))
    counts = np.random.default_rng(0).poisson(500 + 2e5 * (1 + (2 ** (1 / 3) - 1) * (radii / 2) ** 2) ** -3)
    fits.writeto("a.fits", counts.clip(0, 30_000).astype("i2"), fits.Header(cards))
    cli("a.fits", "--blur", "moffat:4,3", "--prior", "points")
    star = fits.getdata("a_restored.fits", memmap=False)
    profile = [star[radii.round() == radius].mean() for radius in range(6)]
    assert np.diff(profile).max() < 0.05 * max(profile)
