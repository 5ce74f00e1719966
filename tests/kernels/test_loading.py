import numpy as np
import pytest
from PIL import Image

from deblur import kernels
from deblur.kernels.loading import write_kernel

TABLE = np.array([[0.1, 0.25, 0], [0.05, 0.5, 0.1]])
PLAIN = "0.1,0.25,0\n0.05,0.5,0.1\n"
COMMAS = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.replace(",", ", ").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", "   ").encode("utf-16-le"),
        COMMAS.encode(),
        COMMAS.replace(";", "\t").encode(),
        COMMAS.replace(";", " ").encode(),
        b'"0,1","0,25","0"\n"0,05","0,5","0,1"',
        b"# measured\n\n1e-1,0.25,0,\n,,,\n\n.05,0.5,0.1,\n\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*last column is empty")
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    np.testing.assert_allclose(kernels.load(tmp_path / "k.csv"), TABLE, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3\n", "line 2 has 1 values"),
        ("1,x\n3,4\n", "line 1 has 'x'"),
        ("1,,2\n3,4,5\n", "empty cell"),
        ("#DIV/0!,1\n3,4\n", "line 1 has '#DIV"),
        ("nan,1\n3,4\n", "line 1 has 'nan'"),
        ("0,25\n0,75\n", "one number or two"),
        ("0,1,2\n" + PLAIN, "labels"),
        ("0,1,2\n1,9,1\n9,50,9\n1,9,1\n", "labels"),
        (" \tX1\tX2\tX3\n1\t4\t9\t4\n2\t9\t50\t9\n3\t4\t9\t4\n", "labels"),
        ("X,Y,Value\n0,0,5\n1,0,7\n0,1,7\n1,1,9\n", "x, y and value"),
        ("1\t400\n400\t1,600\n", "thousands"),
        ("1;400\n400;1.600\n", "thousands"),
        ("1 600\t400\n400\t1 600\n", "line 1 has '1 600'"),
        ("[[0.1 0.2]\n [0.3 0.4]]", "printed"),
        ("1.0e-03 *\n1 2\n", "printed"),
        ("0 0\n0 0\n", "all zero"),
        ("", "no numbers"),
        ("\x1f", "no numbers"),
        ("1 " * 1030, "over the limit of 1025"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(ValueError, match=f"k.txt: .*{cause}"):
        kernels.load(tmp_path / "k.txt")


@pytest.mark.parametrize("kernel", [kernels.gaussian(), kernels.motion(9, 30), kernels.box(5), kernels.disk(3)])
@pytest.mark.parametrize("suffix", ["npy", "txt", "csv", "tif", "png"])
def test_a_saved_kernel_loads_again(tmp_path, kernel, suffix):
    write_kernel(tmp_path / f"k.{suffix}", kernel.numpy(), overwrite=False)
    np.testing.assert_allclose(kernels.load(tmp_path / f"k.{suffix}"), kernel, atol=2e-6 if suffix == "png" else 1e-8)


@pytest.mark.parametrize(("ground", "peak"), [(40, 240), (255, 55)])
def test_a_picture_is_taken_off_its_ground_and_centred_with_a_word(tmp_path, ground, peak):
    kernel, picture = kernels.disk(3).numpy(), np.full((31, 40, 3), float(ground))
    picture[3:10, 25:32] += (peak - ground) * (kernel / kernel.max())[..., None]
    Image.fromarray(picture.round().astype(np.uint8)).save(tmp_path / "k.png")
    with pytest.warns(UserWarning) as caught:
        np.testing.assert_allclose(kernels.load(tmp_path / "k.png"), kernel, atol=2e-4)
    assert "ground" in str(caught[0].message) and "centred" in str(caught[1].message)
