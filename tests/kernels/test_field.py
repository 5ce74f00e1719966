import io
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from samples import camera, psnr, to_bytes, turned_shot, under_field
from scipy import signal
from torch import nn

from deblur import Blur, Deblur, kernels, restore
from deblur.blur import BOUNDARIES
from deblur.engine import tiles
from deblur.kernels import Field
from deblur.tensors.varying import Patches, PlacedGrid

GRID = np.stack([[kernels.gaussian(13, 0.8 + 0.5 * (y + x)).numpy() for x in range(3)] for y in range(2)])
shapes = st.tuples(*[st.integers(1, 5)] * 4)


@given(shapes, st.integers(6, 30), st.integers(6, 30))
def test_it_is_the_bilinear_mix_of_scipys_convolutions(shape, height, width):
    grid, scene = (np.random.default_rng(0).random(size) for size in (shape, (height, width)))
    np.testing.assert_allclose(Blur(Field(grid))(scene), under_field(scene, grid), atol=1e-10)


@given(shapes, st.sampled_from(BOUNDARIES))
def test_the_adjoint_is_the_transpose(shape, boundary):
    blur, x = Blur(Field(torch.rand(shape).double()), boundary), torch.rand(2, 3, 19, 14).double()
    v = torch.rand_like(blur(x))
    assert float((blur(x) * v).sum()) == pytest.approx(float((x * blur.adjoint(v)).sum()), rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"prior": "learned"}, {"noise": "poisson", "iterations": 20}], ids=str)
def test_told_the_field_it_beats_the_middle_kernel(options):
    sharp, blurred, grid = turned_shot(camera(230), 13)
    scale = 3000 if "noise" in options else 1
    ours, one = (restore(scale * blurred, blur, **options) for blur in (Field(grid), grid[2, 2]))
    assert psnr(ours.image / scale, sharp) > max(psnr(one.image / scale, sharp), psnr(blurred, sharp)) + 1.5
    assert ours.kernel.ndim == 2 and isinstance(ours.field, Field) and one.field is None


def test_a_field_of_one_kernel_restores_as_that_kernel():
    kernel = kernels.motion(9, 30).numpy()
    blurred = signal.fftconvolve(camera(140), kernel, "valid")
    one, field = (
        restore(blurred, blur, noise=0.01, iterations=25) for blur in (kernel, Field(np.tile(kernel, (3, 3, 1, 1))))
    )
    assert psnr(field.image, one.image) > 45


def test_tiles_and_a_region_see_their_own_part_of_the_field(monkeypatch):
    blurred, options = under_field(camera(300), GRID).astype("f4"), {"noise": 0.004, "iterations": 8}
    whole = restore(blurred, Field(GRID), **options).image
    part = restore(blurred, Field(GRID), region=(150, 140, 130, 140), **options).image
    monkeypatch.setattr(tiles, "CPU_SIDE", 200)
    monkeypatch.setitem(tiles.ROOM, 2, 1)
    assert 45 < psnr(restore(blurred, Field(GRID), **options).image, whole) < 100
    inner = np.s_[165:255, 175:255]
    assert psnr(part[inner], whole[inner]) > psnr(blurred[inner], whole[inner]) + 10


def test_gradients_reach_the_grid_and_the_call_compiles():
    picture, grid = torch.tensor(camera(18)).double(), torch.rand(2, 2, 3, 3).double()
    assert torch.autograd.gradcheck(
        lambda picture, grid: restore(picture, Field(grid), noise=0.02, iterations=1).image,
        (picture.requires_grad_(), grid.requires_grad_()),
        fast_mode=True,
    )
    layer, picture = Deblur(Field(grid.detach()), iterations=1), picture.detach()
    torch.testing.assert_close(torch.compile(layer, fullgraph=True, backend="eager")(picture), layer(picture))


@pytest.mark.parametrize("kind", [Blur, Deblur])
def test_modules_store_either_kind_of_blur(kind):
    picture, field, plain = torch.tensor(camera(40)), kind(Field(GRID)), kind(kernels.disk(2))
    for saved, other in (field, kind(kernels.box(3))), (plain, kind(Field(GRID[:1]))):
        other.load_state_dict(saved.state_dict())
        assert torch.equal(other(picture), saved(picture))
        assert torch.equal(pickle.loads(pickle.dumps(saved))(picture), saved(picture))
    assert [name for name, _ in kind(Field(nn.Parameter(torch.tensor(GRID)))).named_parameters()] == ["field"]


def test_the_command_reads_plots_and_writes_a_field(cli):
    blurred = to_bytes(under_field(camera(100), GRID))
    Image.fromarray(blurred).save("a.png"), np.savez_compressed("in.npz", kernels=5 * GRID)
    (record,) = cli("a.png", "--blur", "in.npz", "--save-kernel", "out.npz", "--plot", "p.png", "--json").records
    assert record["varies"] and np.array_equal(
        Image.open("a_restored.png"), restore(blurred, kernels.load("in.npz")).image
    )
    np.testing.assert_allclose(np.load("out.npz")["kernels"], GRID, atol=1e-7)
    assert ".npz holds all" in cli("a.png", "--blur", "in.npz", "--save-kernel", "k.npy", "--overwrite").err


def claims_to_be_huge(path):
    header = {"descr": "<f4", "fortran_order": False, "shape": (900, 900, 900, 900)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("kernels.npy", member.getvalue())


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: np.savez(path, psf=GRID), "no array under the key 'kernels', only 'psf'"),
        (lambda path: np.savez(path, kernels=GRID[0]), "(rows, columns, height, width)"),
        (
            lambda path: np.savez(path, kernels=GRID * [[[[1]]], [[[0]]]]),
            "row 1, column 0 of the field, the kernel is all",
        ),
        (lambda path: np.savez(path, kernels=GRID * np.nan), "NaN"),
        (lambda path: np.savez(path, kernels=np.array([print], object)), "not real numbers"),
        (lambda path: np.savez(path, kernels=np.ones((65, 1, 1, 1))), "limit"),
        (lambda path: path.write_text("1 2 3"), "no .npz archive"),
        (claims_to_be_huge, "cut off"),
    ],
)
def test_a_bad_file_gets_one_line(cli, tmp_path, write, cause):
    Image.fromarray(to_bytes(camera(40))).save("a.png"), write(tmp_path / "f.npz")
    run = cli("a.png", "--blur", "f.npz")
    assert run.status == 1 and run.err.count("\n") == 1 and "f.npz: " in run.err and cause in run.err


@pytest.mark.parametrize("overlap", [1, 0.4])
def test_patches_that_overlap_less_keep_an_even_scene_even_and_have_a_transpose(overlap):
    grid = torch.rand(3, 4, 5, 5, dtype=torch.float64, generator=(seed := torch.Generator().manual_seed(0)))
    placed = replace(PlacedGrid.over(grid / grid.sum((2, 3), keepdim=True), (50, 61)), overlap=overlap)
    patches = Patches(placed, (50, 61))
    scene, picture = (torch.rand(1, 1, *shape, dtype=grid.dtype, generator=seed) for shape in ((54, 65), (50, 61)))
    np.testing.assert_allclose(patches.filtered(torch.ones_like(scene), patches.transfers), 1)
    there, back = patches.filtered(scene, patches.transfers), patches.transposed(picture, patches.transfers.conj())
    assert float((there * picture).sum()) == pytest.approx(float((back * scene).sum()))
