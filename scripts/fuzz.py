"""Fuzz one of our own parsers: python scripts/fuzz.py TARGET [libFuzzer's flags]. It needs: pip install ".[fuzz]".

Every input must give a picture, which can be written again, or an error that names the file.
"""

import contextlib
import io
import logging
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import atheris
import numpy as np
import tifffile
from PIL import Image, PngImagePlugin

with atheris.instrument_imports(include=["deblur"]):
    from deblur import Plan, examine, restore
    from deblur.files import ome, pictures, tables, xmp
    from deblur.files.errors import FileError, from_extra
    from deblur.files.exif import Exif
    from deblur.files.places import AREA, IPTC
    from deblur.kernels.loading import read_kernel
    from deblur.kernels.specs import FORMS, Spec

LIMITS = ["-max_total_time=180", "-timeout=10", "-rss_limit_mb=3000", "-max_len=12000", "-print_final_stats=1"]
FOLDER = Path(tempfile.mkdtemp(prefix="deblur-fuzz-"))
PIXELS = np.arange(192, dtype=np.uint8).reshape(8, 8, 3)


def picture(data: bytes) -> None:
    (path := FOLDER / "input").write_bytes(data)
    with contextlib.suppress(FileError):
        found = pictures.read(path, max_pixels=10_000)
        pictures.encoded(path, found, found.format)


def kernel(data: bytes) -> None:
    (path := FOLDER / "input").write_bytes(data)
    with contextlib.suppress(FileError):
        read_kernel(path)


def plan(data: bytes) -> None:
    """A change rarely passes a zip's checksum, so most inputs stand for the plan's JSON alone."""
    path = FOLDER / "input"
    with zipfile.ZipFile(FOLDER / "whole.npz") as whole, zipfile.ZipFile(path, "w") as changed:
        np.save(text := io.BytesIO(), np.frombuffer(data, np.uint8))
        for name in whole.namelist():
            changed.writestr(name, text.getvalue() if name == "plan.npy" else whole.read(name))
    if data.startswith(b"PK"):
        path.write_bytes(data)
    with contextlib.suppress(ValueError):
        restore(PIXELS, plan=Plan.load(path), iterations=1)


def xml(data: bytes) -> None:
    """Whatever it holds, this may not raise at all."""
    ome.images(data)
    ome.refers_to_other_files(ome.self_contained(data))
    xmp.upright(data, 6, (8, 8))


def table(data: bytes) -> None:
    with contextlib.suppress(ValueError):
        assert tables.parse_table(data, 100)[0].ndim == 2


def spec(data: bytes) -> None:
    text = data.decode(errors="replace")
    if text.partition(":")[0] in FORMS:
        with contextlib.suppress(ValueError):
            Spec.parse(str(Spec.parse(text)))


def exif(data: bytes) -> None:
    """Whatever it holds, this may not raise at all."""
    block = Exif(Exif(data).upright(6, (8, 8)))
    Exif(data).without_orientation()
    if block.has_thumbnail:
        block.with_thumbnail(Image.fromarray(PIXELS))


def write_seeds(target: str, folder: Path) -> None:
    tags, text = Image.Exif(), PngImagePlugin.PngInfo()
    tags.update({274: 6, 282: 72.0, 283: 72.0, 315: "artist", 0x8769: {0xA002: 8, 0xA003: 8}})
    text.add_itxt("XML:com.adobe.xmp", '<x tiff:Orientation="6" GCamera:MotionPhoto="1"/>', zip=True)
    if target == "picture":
        for ending in "png", "jpg", "tif", "ppm":
            Image.fromarray(PIXELS).save(folder / f"a.{ending}", exif=tags.tobytes(), pnginfo=text, icc_profile=b"icc")
        tifffile.imwrite(folder / "b.ome.tif", PIXELS.T, metadata={"axes": "ZYX"}, photometric="minisblack")
        tifffile.imwrite(
            folder / "c.tif", PIXELS.T, imagej=True, byteorder=">", extratags=[(42113, "s", 0, "0", False)]
        )
        np.save(folder / "d.npy", PIXELS)
    if target in ("picture", "kernel"):
        fits = from_extra("fits", "astropy.io.fits")
        science = fits.PrimaryHDU(PIXELS[..., 0], fits.Header({"OVERSAMP": 2, "SATURATE": 180, "MP_CR": 0}))
        science.header.update({"CTYPE1": "RA---TAN", "CDELT1": 1e-5, "PC1_1": 0.5})
        fits.HDUList([science, fits.ImageHDU(PIXELS[..., 1] // 180, name="DQ")]).writeto(folder / "e.fits")
    if target == "kernel":
        np.savez(folder / "f.npz", kernels=PIXELS.reshape(2, 2, 6, 8))
    if target == "plan":
        found = examine(PIXELS, "disk:1", mask=PIXELS[..., 0] > 9)
        assert isinstance(found, Plan)
        for path in folder / "g.npz", FOLDER / "whole.npz":
            found.save(path)
        (folder / "g.json").write_bytes(np.load(FOLDER / "whole.npz")["plan"].tobytes())
    seeds = {
        "xml": [
            b'<OME UUID="a"><Pixels PhysicalSizeZ="1"><Channel EmissionWavelength="5"/><UUID>a</UUID></Pixels></OME>',
            f'<r xmlns:a="{AREA}" xmlns:i="{IPTC}" a:x="1" a:y="0" i:rbX="1"><i:rbY>2</i:rbY></r>'.encode(),
        ],
        "table": [b"1,2\n3,4\n", b'a;b\n"0,5";1e-2\n'],
        "spec": [b"motion:9,30", b"widefield:1,0.5,1.3"],
        "exif": [tags.tobytes()],
    }
    for number, seed in enumerate(seeds.get(target, [])):
        (folder / str(number)).write_bytes(seed)


if __name__ == "__main__":
    targets = {target.__name__: target for target in (picture, table, spec, exif, kernel, plan, xml)}
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(f"{__doc__}\nTargets: {', '.join(targets)}")
    warnings.simplefilter("ignore")
    logging.disable()
    (corpus := FOLDER / "corpus").mkdir()
    write_seeds(sys.argv[1], corpus)
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-artifact_prefix={FOLDER}/", *LIMITS, *sys.argv[2:]], targets[sys.argv[1]]
    )
    atheris.Fuzz()
