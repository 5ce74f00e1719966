import sys

import numpy as np
import pytest
from astropy.io import fits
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
