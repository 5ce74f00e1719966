import subprocess
import sys

from samples import PROJECT

BARE = """
import runpy, sys
for name in "imagecodecs tifffile safetensors skimage tqdm astropy pillow_heif hypothesis".split():
    sys.modules[name] = None
sys.path.insert(0, "scripts")
runpy.run_path("scripts/gpu.py", run_name="__main__")
"""


def test_the_first_run_on_a_gpu_works_in_miniature_on_a_bare_machine():
    command = [sys.executable, "-c", BARE, "--device", "cpu", "--miniature"]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "| learned prior | | skipped: it needs safetensors" in done.stdout and done.stdout.count("| ok |") >= 10
    assert float(done.stdout.split("|")[-2]) > 0  # the compiled layer's rate
