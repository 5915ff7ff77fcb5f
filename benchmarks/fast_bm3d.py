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
from protocol import psnr, set12, table, timed, white

import napari_nlridge as nlr

SETTINGS = {
    (3, 19): nlr.BM3D(step=4, radius=15),
    (4, 12): nlr.BM3D(step=5, radius=15, group2=16),
    (8, 9): nlr.BM3D(patch1=10, patch2=12, step=12, radius=6, group1=8, group2=8, threshold=3.0),
}
"""The peer's step and radius, and parameters with which ours is at least as clean."""
ROUNDS = 21

PEER = """
import sys, time, numpy as np, vapoursynth as vs
vs.core.num_threads = 1
blank = vs.core.std.BlankClip(width=512, height=512, format=vs.GRAYS, length=1)
for line in sys.stdin:
    step, radius = map(int, line.split())
    frame = blank.get_frame(0).copy()
    np.asarray(frame[0])[:] = np.load(sys.argv[1]) / 255
    clip = vs.core.std.ModifyFrame(blank, blank, lambda n, f: frame)
    options = {"sigma": 35, "block_step": step, "bm_range": radius}  # its scale is 1.4 times ours
    start = time.perf_counter()
    result = vs.core.bm3dcpu.BM3D(clip, vs.core.bm3dcpu.BM3D(clip, **options), **options)
    result = result.get_frame(0)
    seconds = time.perf_counter() - start
    np.save(sys.argv[1], 255 * np.asarray(result[0]))
    print(seconds, flush=True)
"""


def rows(python, path):
    images = [(x, (x + 25 * white(i, x)).astype(np.float32)) for i, x in enumerate(set12())]
    barbara = images.pop(8)
    others = [pair for pair in images if pair[0].shape == (512, 512)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def both(setting, clean, noisy):
        """Its PSNR and seconds, then ours."""
        np.save(path, noisy)
        print(*setting, file=peer.stdin, flush=True)
        theirs = float(peer.stdout.readline())
        result, ours = timed(nlr.denoise, noisy, SETTINGS[setting], sigma=25, camera="none")
        return psnr(np.load(path), clean), theirs, psnr(result, clean), ours

    with subprocess.Popen([python, "-c", PEER, path], **pipes) as peer:
        for setting, method in SETTINGS.items():
            its, theirs, own, ours = np.median([both(setting, *barbara) for _ in range(ROUNDS)], 0)
            elsewhere = np.mean([both(setting, *pair) for pair in others], 0)
            yield (
                f"{setting[0]}, {setting[1]}",
                f"{its:.2f} dB, {theirs:.3f} s",
                f"{method.step}, {method.radius}; {method.patch1} and {method.patch2}; "
                f"{method.group1} and {method.group2}",
                f"{own:.2f} dB, {ours:.3f} s",
                f"{theirs / ours:.2f}×",
                f"{elsewhere[2] - elsewhere[0]:+.2f} dB",
            )


if __name__ == "__main__":
    torch.set_num_threads(1)
    header = ["Its step, radius", "`vapoursynth-bm3dcpu`", "Our step, radius; patches; groups"]
    with tempfile.TemporaryDirectory() as folder:
        found = rows(sys.argv[1], Path(folder, "image.npy"))
        table(
            "Barbara, σ = 25, one thread", [*header, "`bm3d`", "Speed", "Lead on 4 others"], found
        )
