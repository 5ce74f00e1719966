"""What editors, phones and observatories write, and what they expect back."""

import io
import struct
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales
from PIL import Image, ImageCms
from samples import astronaut, to_bytes

from deblur import kernels
from deblur.files import pictures
from deblur.files.exif import IFD, Entry, Layout

RGB, QUICK = to_bytes(astronaut(48)), ["--blur", "disk:2", "--iterations", "1"]
STORE = b"\0\0\0\x26jumb\0\0\0\x1ejumdc2pa" + bytes.fromhex("00110010800000aa00389b71") + b"\3c2pa\0"


@pytest.mark.parametrize("chroma", [420, 444])
def test_heic_keeps_its_chroma(cli, chroma):
    pillow_heif.from_bytes("RGB", (48, 48), RGB.tobytes()).save("a.heic", chroma=chroma)
    assert cli("a.heic", *QUICK).status == 0 and pillow_heif.open_heif("a_restored.heic").info["chroma"] == chroma


def test_avif_keeps_the_profile_that_phones_decode(cli):
    Image.fromarray(RGB).save("a.avif", subsampling="4:2:0")
    assert cli("a.avif", *QUICK).status == 0
    assert Path("a_restored.avif").read_bytes().partition(b"av1C")[2][1] >> 5 == 0  # Main


@pytest.mark.parametrize(("tag", "data", "cause"), [(37724, b"8BIMLayr" * 9, "layers"), (52545, STORE, "credentials")])
def test_tags_that_would_be_untrue_are_left_behind(cli, tag, data, cause):
    tifffile.imwrite("a.tif", RGB, extratags=[(tag, 7, len(data), data, False)])
    assert cause in cli("a.tif", *QUICK).err and data not in Path("a_restored.tif").read_bytes()


def test_credentials_in_any_container_are_named(cli):
    Image.fromarray(RGB).save(file := io.BytesIO(), "WEBP")
    body = file.getvalue()[8:] + b"C2PA" + struct.pack("<I", len(STORE)) + STORE
    Path("a.webp").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert "content credentials" in cli("a.webp", *QUICK).err


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_adobe_rgb_gets_a_profile_in_other_formats(cli, suffix):
    def pointing(tag, place):
        return [Entry(tag, 4, 1, struct.pack("<I", place))]

    directories = pointing(IFD.Exif, 26), pointing(IFD.Interop, 44), [Entry(1, 2, 4, b"R03\0")]
    exif = b"Exif\0\0II*\0\x08\0\0\0" + b"".join(Layout().packed(one, 0) for one in directories)
    Image.fromarray(RGB).save("a.jpg", exif=exif)
    assert cli("a.jpg", "-o", f"b.{suffix}", *QUICK).status == 0
    with Image.open(f"b.{suffix}") as image:
        green = ImageCms.ImageCmsProfile(io.BytesIO(image.info["icc_profile"])).profile.green_colorant[0]
    assert green == pytest.approx((0.205, 0.626, 0.061), abs=0.005)  # Adobe's, under D50


@pytest.mark.parametrize(("transfer", "said"), [(16, "PQ"), (18, "HLG")])
def test_linear_light_names_a_curve_that_it_cannot_undo(cli, transfer, said):
    colour = {"color_primaries": 9, "transfer_characteristics": transfer, "matrix_coefficients": 9}
    image = pillow_heif.from_bytes("RGB", (48, 48), RGB.tobytes())
    image.info["nclx_profile"] = colour | {"full_range_flag": 1}
    image.save("a.heic")
    assert said in cli("a.heic", "--linear", *QUICK).err and said not in cli("a.heic", "-o", "b.heic", *QUICK).err


@pytest.mark.parametrize("angle", [0, 35, 90])
@pytest.mark.parametrize("axes", [("RA---TAN", "DEC--TAN"), ("ELON-TAN", "ELAT-TAN")])
def test_a_pixels_size_is_that_of_astropy(tmp_path, angle, axes):
    sky, (cos, sin) = WCS(naxis=2), (wave(np.radians(angle)) for wave in (np.cos, np.sin))
    sky.wcs.ctype, sky.wcs.cd = axes, 2e-5 * np.array([[-cos, sin], [sin, cos]])
    fits.writeto(tmp_path / "a.fits", np.ones((8, 8), "f4"), sky.to_header())
    assert pictures.read(tmp_path / "a.fits").pixel_size == pytest.approx(3600 * proj_plane_pixel_scales(sky)[0])


@pytest.mark.parametrize(
    ("primary", "cards", "good"),
    [
        ({"TELESCOP": "JWST"}, {}, [False, True, False]),
        ({}, {"MP_CR": 2, "HIERARCH MP_DETECTED": 0}, [True, False, False]),
        ({}, {}, [False, False, False]),
    ],
)
def test_only_the_flags_that_mean_bad_are_masked(tmp_path, primary, cards, good):
    flags = np.zeros((8, 8), np.uint32)
    flags[0, :3] = 1, 4, 5
    planes = fits.ImageHDU(np.ones((8, 8), "f4"), name="SCI"), fits.ImageHDU(flags, fits.Header(cards), name="DQ")
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *planes]).writeto(tmp_path / "a.fits")
    assert pictures.read(tmp_path / "a.fits").pages[0].mask[0, :3].tolist() == good


@pytest.mark.parametrize(("unit", "dots"), [("inch", 300), ("cm", 28)])
def test_a_prints_resolution_is_no_calibration(cli, unit, dots):
    kernel = kernels.gaussian(9, 1.2).numpy()
    tifffile.imwrite("a.tif", RGB[..., 0], imagej=True, resolution=(dots, dots), metadata={"unit": unit})
    tifffile.imwrite("k.tif", kernel, imagej=True, resolution=(5, 5), metadata={"unit": "micron"})
    assert cli("a.tif", "--blur", "k.tif", "--iterations", 1, "--save-kernel", "used.npy").status == 0
    np.testing.assert_allclose(np.load("used.npy"), kernel, atol=1e-6)


def test_a_field_of_even_kernels_is_centred_as_one_kernel_is(tmp_path):
    kernel = kernels.gaussian(9, 1).numpy()[:8, :8]
    np.save(tmp_path / "k.npy", kernel), np.savez(tmp_path / "k.npz", kernels=np.tile(kernel, (2, 3, 1, 1)))
    with pytest.warns(UserWarning, match="even size"):
        one, field = kernels.load(tmp_path / "k.npy"), kernels.load(tmp_path / "k.npz")
    np.testing.assert_allclose(field.grid[1, 2], one)


def test_fits_in_threads_leaves_the_warnings_alone(tmp_path):
    fits.writeto(tmp_path / "k.fits", kernels.disk(2).numpy())
    kernels.load(tmp_path / "k.fits")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(kernels.load, [tmp_path / "k.fits"] * 60))
    assert warnings.filters == before


def test_a_voxel_in_nanometres_is_refused():
    with pytest.raises(ValueError, match="micrometres"):
        kernels.widefield(1.4, 0.52, 1.515, (300, 100, 100))
