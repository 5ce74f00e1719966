"""What microscopes' TIFFs say about their pages."""

import numpy as np
import pytest
import tifffile
from samples import camera

from deblur.files import markup, ome, pictures

PLANES = np.stack([np.roll(40000 * camera(24), plane, 1) for plane in range(12)]).astype("u2")


def sizes(z, xy, axes="ZYX"):
    return {"axes": axes, "PhysicalSizeZ": z, "PhysicalSizeY": xy, "PhysicalSizeX": xy}


def test_each_series_has_its_own_voxel_and_a_label_is_no_data(cli, tmp_path):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(PLANES[:6], metadata=sizes(0.6, 0.2))
        file.write(PLANES[0, :9], metadata={"Name": "label image"})
        file.write(PLANES[6:], metadata=sizes(0.5, 0.4))
    volumes = pictures.read(tmp_path / "a.ome.tif").volumes
    assert [(one.pages[0], one.voxel) for one in volumes] == [(0, (0.6, 0.2, 0.2)), (7, (0.5, 0.4, 0.4))]
    assert "label" in cli("a.ome.tif", "--blur", "widefield:1,0.5,1.33", "--iterations", 1).err
    assert np.array_equal(tifffile.imread("a_restored.ome.tif", series=1), PLANES[0, :9])


def test_each_stain_gets_its_own_wavelength(cli):
    channels = {"Channel": {"EmissionWavelength": [450, 680]}}
    tifffile.imwrite("a.ome.tif", PLANES.reshape(2, 6, 24, 24), metadata=sizes(0.6, 0.2, "CZYX") | channels)
    tifffile.imwrite("b.ome.tif", PLANES[6:], metadata=sizes(0.6, 0.2))
    assert "wavelength" in cli("a.ome.tif", "--blur", "widefield:1,0.45,1.33", "--iterations", 2).err
    cli("b.ome.tif", "--blur", "widefield:1,0.68,1.33", "--iterations", 2)
    np.testing.assert_allclose(tifffile.imread("a_restored.ome.tif")[1], tifffile.imread("b_restored.ome.tif"), atol=1)


@pytest.mark.parametrize(("size", "unit"), [(0.3, "&#181;m"), (0.3, "&#x3bc;m"), (300, "nm"), (3000, "Å"), (3e-7, "m")])
def test_units_are_read_in_any_spelling(size, unit):
    pixels = f"<o:Pixels PhysicalSizeZ = '{size}' PhysicalSizeZUnit='{unit}'/>"
    xml = f"<o:OME xmlns:o='x'><!-- PhysicalSizeZ='9' -->{pixels}</o:OME>"
    assert ome.images(xml.encode())[0].voxel[0] == pytest.approx(0.3)


@pytest.mark.parametrize("xml", [b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', b"<a>" * 500 + b"</a>" * 500, b"<a>"])
def test_entities_and_deep_nesting_are_not_followed(xml):
    assert markup.parsed(xml) is None


def test_imagej_leaves_out_a_spacing_of_one_and_keeps_its_lookup_table(cli, tmp_path):
    table = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    calibrated = {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX", "unit": "micron"}}
    tifffile.imwrite("a.tif", PLANES, colormap=table, **calibrated)
    assert pictures.read(tmp_path / "a.tif").volumes[0].voxel == (1, 0.25, 0.25)
    cli("a.tif", "--blur", "none")
    with tifffile.TiffFile("a_restored.tif") as file:
        assert np.array_equal(file.pages.first.colormap, table) and np.array_equal(file.asarray(), PLANES)


def test_scanimage_interleaves_channels_and_repeats(tmp_path):
    settings = "SI.hChannels.channelSave = [1;3]\nSI.hStackManager.framesPerSlice = 2\nSI.hStackManager.numSlices = 3\n"
    tifffile.imwrite(tmp_path / "a.tif", PLANES, software=settings, metadata=None)
    assert [one.pages for one in pictures.read(tmp_path / "a.tif").volumes] == [[n, n + 4, n + 8] for n in range(4)]
