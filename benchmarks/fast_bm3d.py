"""`bm3d` beside the fastest BM3D for the CPU that we know of, on one thread. Prints Markdown.

    python3.12 -m venv peer && peer/bin/pip install numpy vapoursynth==76 vapoursynth-bm3dcpu
    python benchmarks/fast_bm3d.py peer/bin/python

The peer is timed on a frame that it already holds, and ours for the whole call.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from protocol import psnr, table, timed
from speed import barbara

import napari_nlridge as nlr

SETTINGS = {
    (3, 19): nlr.BM3D(step=4, radius=15),
    (4, 12): nlr.BM3D(step=5, radius=15, group2=16),
    (8, 9): nlr.BM3D(step=8, radius=7, group1=8, group2=16, threshold=3.0),
}
"""The peer's step and radius, and parameters with which ours is at least as clean."""
ROUNDS = 9

PEER = """
import sys, time, numpy as np, vapoursynth as vs
vs.core.num_threads = 1
noisy = np.load(sys.argv[1])
blank = vs.core.std.BlankClip(width=512, height=512, format=vs.GRAYS, length=1)
frame = blank.get_frame(0).copy()
np.asarray(frame[0])[:] = noisy / 255
clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frame)
for line in sys.stdin:
    step, radius = map(int, line.split())
    options = {"sigma": 35, "block_step": step, "bm_range": radius}  # its scale is 1.4 times ours
    start = time.perf_counter()
    result = vs.core.bm3dcpu.BM3D(clip, vs.core.bm3dcpu.BM3D(clip, **options), **options)
    result = result.get_frame(0)
    seconds = time.perf_counter() - start
    np.save(sys.argv[1], 255 * np.asarray(result[0]))
    print(seconds, flush=True)
"""


def rows(python, path):
    clean, noisy = barbara()
    np.save(path, noisy := noisy.astype(np.float32))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, "-c", PEER, path], **pipes) as peer:
        for (step, radius), method in SETTINGS.items():
            times = []
            for _ in range(ROUNDS):
                print(step, radius, file=peer.stdin, flush=True)
                theirs = float(peer.stdout.readline())
                result, ours = timed(nlr.denoise, noisy, method, sigma=25, camera="none")
                times.append((theirs, ours))
            theirs, ours = np.median(times, 0)
            yield (
                f"{step}, {radius}",
                f"{psnr(np.load(path), clean):.2f} dB, {theirs:.3f} s",
                f"{method.step}, {method.radius}, {method.group1} and {method.group2}",
                f"{psnr(result, clean):.2f} dB, {ours:.3f} s",
                f"{theirs / ours:.1f}×",
            )


if __name__ == "__main__":
    torch.set_num_threads(1)
    header = ["Its step, radius", "`vapoursynth-bm3dcpu`", "Our step, radius, groups", "`bm3d`"]
    with tempfile.TemporaryDirectory() as folder:
        found = rows(sys.argv[1], Path(folder, "image.npy"))
        table("Barbara, σ = 25, one thread", [*header, "Speed"], found)
