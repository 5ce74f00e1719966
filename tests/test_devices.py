import pytest
import torch
from samples import GAUSSIAN, batch, to_bytes
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from deblur import Blur, Deblur, kernels, restore, sharpness, vi
from deblur.choices import SOLVERS

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


@pytest.mark.parametrize(
    "options",
    [
        *({"solver": name} for name in SOLVERS if name != "shehu-iyiola"),  # its line search must read
        {"prior": "learned"},
        {"noise": "poisson"},
        {"linear": True},
        {"noise": 0.01, "constraint": vi.Ball(3.0)},
    ],
    ids=lambda options: "-".join(f"{name}={value}".split("<")[0] for name, value in options.items()),
)
def test_a_fixed_count_stays_on_the_device_and_reads_nothing_back(options):
    # Fake tensors raise on mixed devices and on any read.
    with FakeTensorMode():
        pictures = torch.empty(2, 3, 40, 36, device="cuda", dtype=torch.uint8)
        result = restore(pictures, torch.ones(11, 11), iterations=1, reference=pictures, **options)
    assert result.image.is_cuda and result.image.shape == pictures.shape and result.history.snr.is_cuda


def test_no_constant_is_copied_from_the_host_in_the_loop(monkeypatch):
    monkeypatch.setattr(torch, "tensor", None)
    assert restore(torch.rand(3, 40, 40), GAUSSIAN, iterations=2).image.isfinite().all()


def test_half_precision_works_under_another_autocast():
    picture = torch.rand(3, 40, 40).half()
    with torch.autocast("cpu", torch.bfloat16):
        inside = restore(picture, GAUSSIAN).image
    assert torch.equal(inside, restore(picture, GAUSSIAN).image)


def test_modules_and_tiles_stay_on_the_device():
    with FakeTensorMode():
        kernel, pictures = torch.ones(5, 5, device="cuda"), torch.empty(1, 1, 3000, 3000, device="cuda")
        blur = Blur(kernel, "reflect")
        results = blur(pictures), blur.adjoint(pictures), Deblur(kernel, iterations=1)(pictures)
    assert all(result.is_cuda and result.shape == pictures.shape for result in results)


@needs_gpu
@pytest.mark.parametrize(("prior", "tolerance"), [("tv", 1e-3), ("learned", 1e-2)])
def test_cuda_restores_as_the_cpu_does(prior, tolerance):
    on_cpu, on_gpu = (restore(batch(96).to(device), GAUSSIAN, prior=prior).image for device in ("cpu", "cuda"))
    torch.testing.assert_close(on_gpu.cpu(), on_cpu, atol=tolerance, rtol=0)


@needs_gpu
def test_tf32_does_not_reach_the_blur():
    blur = Blur(kernels.motion(7, 20), "reflect")
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=True):
        torch.testing.assert_close(blur(batch().cuda()).cpu(), blur(batch()), atol=1e-5, rtol=0)


def test_another_default_device_does_not_move_the_work():
    picture = to_bytes(batch(64)[0, 0].numpy())
    expected = restore(picture, "disk:2").image
    with torch.device("meta"):
        assert (restore(picture, "disk:2").image == expected).all() and sharpness(picture) == pytest.approx(0, abs=1)


def test_the_search_has_no_operator_that_raises_in_cudas_deterministic_mode():
    seen = set()

    class Spy(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
            seen.add(operator.name())
            return operator(*arguments, **keywords or {})

    with Spy():
        restore(to_bytes(batch(100)[0, 0].numpy()), iterations=1)
    assert len(seen) > 50 and not seen & {"aten::median.dim", "aten::nanmedian.dim", "aten::histc", "aten::bincount"}
