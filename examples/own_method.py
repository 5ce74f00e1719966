"""A method of your own, raced against the nine: Polyak's heavy ball is one line of `advance`."""

import skimage.data
import torch
from show import show

import deblur
from deblur import vi


class HeavyBall(vi.Solver):
    step = 0.8

    def advance(self, problem: vi.Problem, state: vi.State, n: int) -> vi.Update:
        x = state.x - state.step * problem.operator(state.x) + 0.5 * (state.x - state.previous)
        return vi.Update(problem.constraint.cut(state.x)(x))


torch.manual_seed(0)
sharp = torch.tensor(skimage.data.camera()[60:188, 170:298]) / 255
blurred = deblur.Blur("gaussian:7,4", "reflect")(sharp) + 0.003 * torch.randn_like(sharp)
names = "itsegm", "gm", "egm", "segm", "tsegm", "cao-guo", "ma-wang", "shehu-iyiola", "yang-liu"
runs = {
    name: deblur.restore(blurred, "gaussian:7,4", solver=solver, iterations=12, reference=sharp)
    for name, solver in [("heavy ball", HeavyBall()), *zip(names, names, strict=True)]
}
assert runs["heavy ball"].history.snr[-1] > runs["gm"].history.snr[-1]
show(
    {"blurred": blurred, "heavy ball": runs["heavy ball"].image}, {name: run.history.snr for name, run in runs.items()}
)
