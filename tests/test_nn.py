import pickle

import pytest
import torch
from samples import GAUSSIAN, batch
from torch import nn

from deblur import Blur, Deblur, kernels, restore


def test_the_layer_is_restore_and_keeps_nothing_between_calls():
    layer = Deblur(GAUSSIAN)
    layer(torch.rand(3, 20, 31))
    assert torch.equal(layer(batch()), restore(batch(), GAUSSIAN).image)


def test_follows_to_state_dict_and_pickle():
    layer = Deblur(kernels.disk(2), strength=nn.Parameter(torch.tensor(2.0))).double()
    assert layer.kernel.dtype == torch.float64 and set(layer.state_dict()) == {"kernel", "strength"}
    other = Deblur(GAUSSIAN, strength=nn.Parameter(torch.tensor(1.0))).double()
    other.load_state_dict(layer.state_dict())
    for copy in other, pickle.loads(pickle.dumps(layer)):
        assert torch.equal(copy(batch()), layer(batch()))


@pytest.mark.parametrize("layer", [Deblur(GAUSSIAN), Deblur(GAUSSIAN, prior="learned"), Blur()])
def test_half_precision_and_autocast_lose_only_the_last_rounding(layer):
    for dtype in torch.float16, torch.bfloat16:
        pictures = batch().to(dtype)
        assert torch.equal(layer(pictures), layer(pictures.float()).to(dtype))
    with torch.autocast("cpu", torch.bfloat16):
        inside = layer(batch())
    assert torch.equal(inside, layer(batch()))


@pytest.mark.parametrize("options", [{}, {"noise": 0.02, "iterations": 2}, {"prior": "learned", "iterations": 2}])
def test_gradcheck_for_picture_kernel_and_strength(options):
    inputs = batch(18, [0.02]).double(), torch.randn(3, 11).double(), torch.tensor(1.3).double()

    def restored(picture, logits, strength):
        return Deblur(logits.exp(), strength=strength, **options)(picture)  # the kernel is no leaf

    assert torch.autograd.gradcheck(restored, [value.requires_grad_() for value in inputs], eps=1e-7, fast_mode=True)


@pytest.mark.parametrize("prior", ["tv", "learned"])
@pytest.mark.parametrize("level", [0.0, 0.5])
def test_gradients_are_finite_on_flat_pictures(level, prior):
    picture = torch.full((1, 1, 24, 24), level, requires_grad=True)
    layer = Deblur(nn.Parameter(kernels.box(11)), strength=nn.Parameter(torch.tensor(1.0)), prior=prior)
    layer(picture).sum().backward()
    assert all(value.grad.isfinite().all() for value in (picture, *layer.parameters()))


@pytest.mark.parametrize("prior", ["tv", "learned"])
def test_a_fixed_count_compiles_as_one_graph(prior):
    layer = Deblur(GAUSSIAN, iterations=2, prior=prior)
    torch.testing.assert_close(torch.compile(layer, fullgraph=True, backend="eager")(batch()), layer(batch()))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("way", ["export", "trace"])
def test_a_recorded_graph_takes_another_batch(way):
    layer, example = Deblur(GAUSSIAN, iterations=1), batch()
    if way == "export":
        graph = torch.export.export(layer, (example,), dynamic_shapes=({0: torch.export.Dim("batch", max=9)},)).module()
    else:
        graph = torch.jit.trace(layer, (example,), check_trace=False)
    others = batch(noises=(0.01, 0.02, 0.001))
    torch.testing.assert_close(graph(others), layer(others))


@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_recorded_is_refused_in_our_words(monkeypatch):
    with pytest.raises(ValueError, match="needs a kernel, iterations=N"):
        torch.jit.trace(Deblur(GAUSSIAN), (batch(),))
    monkeypatch.setattr(torch.onnx, "is_in_onnx_export", lambda: True)
    with pytest.raises(RuntimeError, match="cannot be exported to ONNX"):
        Deblur(GAUSSIAN, iterations=1)(batch())


def test_three_kernels_for_three_colour_pictures_say_how_they_are_read():
    pictures, three = torch.rand(3, 3, 24, 24), torch.rand(3, 3, 3)
    assert "each channel" in restore(pictures, three, iterations=1).notes[0]
    with pytest.warns(UserWarning, match="each channel"):
        taken = Deblur(three, iterations=1)(pictures)
    assert torch.equal(taken, Deblur(three[None], iterations=1)(pictures))


def test_a_gradient_keeps_little_and_is_that_of_the_plain_chain(monkeypatch):
    def gradient():
        picture, kept = batch(96, [0.01]).requires_grad_(), {}

        def pack(tensor):
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(pack, lambda tensor: tensor):
            loss = Deblur(GAUSSIAN, iterations=10)(picture).square().sum()
        return torch.autograd.grad(loss, picture)[0], sum(kept.values())

    ours, few = gradient()
    monkeypatch.setattr("deblur.engine.inequality.checkpointed", lambda solver, start: solver)
    plain, many = gradient()
    assert torch.allclose(ours, plain, atol=1e-4) and few < many / 2
