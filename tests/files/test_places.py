"""Metadata about places turns with the picture, and phones' other habits."""

import re

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps
from samples import astronaut, to_bytes

from deblur.files import places

PACKET = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:a="{places.AREA}"
xmlns:m="{places.MICROSOFT}" xmlns:i="{places.IPTC}">
<x:r a:x="0.25" a:y="0.3" a:w="0.1" a:h="0.2"/><x:r><m:Rectangle>0.2, 0.2, 0.1, 0.2</m:Rectangle></x:r>
<x:r i:rbUnit="pixel" i:rbX="16" i:rbY="8" i:rbW="8" i:rbH="8"/></x:xmpmeta>"""


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_face_region_stays_on_the_face(cli, orientation):
    pixels, tags = np.zeros((40, 80), np.uint8), Image.Exif()
    pixels[8:16, 16:24], tags[274], tags[0x8769] = 255, orientation, {0x9214: (20, 12, 8, 8)}
    Image.fromarray(pixels).save("a.jpg", exif=tags, xmp=PACKET.encode(), quality=95)
    upright = ImageOps.exif_transpose(Image.open("a.jpg"))
    box = np.array(upright.point(lambda value: 255 * (value > 128)).getbbox())
    corner, sides = box[:2] / upright.size, (box[2:] - box[:2]) / upright.size
    cli("a.jpg", "--blur", "none")
    result = Image.open("a_restored.jpg")
    xmp = result.info["xmp"].decode()

    def numbers(*names):
        return [float(re.search(f'{name}="([^"]*)', xmp)[1]) for name in names]

    assert numbers("a:x", "a:y", "a:w", "a:h") == pytest.approx([*corner + sides / 2, *sides])
    assert [float(one) for one in re.search("Rectangle>([^<]*)", xmp)[1].split(",")] == pytest.approx([*corner, *sides])
    assert numbers("rbX", "rbY") == box[:2].tolist()
    assert result.getexif().get_ifd(0x8769)[0x9214] == (*box[:2] + 4, 8, 8)


def test_premultiplied_heic_keeps_its_brightness(cli):
    colour = to_bytes(astronaut(64))
    samples = np.dstack([colour // 2, np.full((64, 64), 128, np.uint8)])
    pillow_heif.from_bytes("RGBa", (64, 64), samples.tobytes()).save("a.heic", quality=95)
    cli("a.heic", "-o", "b.png", "--blur", "none")
    assert np.asarray(Image.open("b.png"))[..., :3].mean() == pytest.approx(colour.mean(), rel=0.03)


def test_exif_text_beyond_ascii_reaches_avif(cli, tmp_path):
    tags, text = Image.Exif(), "© Žofie".encode()
    tags[274], tags[0x8298] = 6, "x" * len(text)
    Image.fromarray(to_bytes(astronaut(32))).save("a.jpg", exif=tags.tobytes().replace(b"x" * len(text), text))
    assert cli("a.jpg", "-o", "b.avif", "--blur", "none").status == 0 and text in (tmp_path / "b.avif").read_bytes()
