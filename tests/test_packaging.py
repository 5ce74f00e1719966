import os
import shutil
import subprocess
import sys

from samples import PROJECT


def test_the_installed_command_runs_outside_the_checkout_with_its_weights(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(PROJECT / "deblur", source / "deblur")
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(PROJECT / name, source)
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--quiet"
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", site, source], check=True)
    shutil.rmtree(source)
    command = (
        site / "bin" / "deblur",
        PROJECT / "data" / "coffee.png",
        "-o",
        "out.png",
        "--blur",
        "disk:3",
        "--prior",
        "learned",
    )
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert (tmp_path / "out.png").exists()
    assert all(
        (site / "deblur" / name).exists()
        for name in (
            "py.typed",
            "judge/judge.safetensors",
            *(f"judge/{one}.safetensors" for one in ("focus", "smear", "halos", "overlays")),
        )
    )
