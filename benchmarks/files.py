"""File to file: how memory and time grow with the stack, and what reading and writing cost.

Each row is one `nlridge denoise` in a fresh process, on a simulated LZW-compressed z-stack.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile

FORMATS = ("tif", "ome.zarr")


def write_stack(path, planes, size):
    from napari_nlridge import samples

    block = samples.z_stack(size=256, planes=planes).noisy
    stack = np.pad(block, [(0, 0), *[(0, max(0, size - 256))] * 2], "wrap")[:, :size, :size]
    tifffile.imwrite(path, stack, compression="lzw", ome=True, metadata={"axes": "ZYX"})


def peak_megabytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure_here(words):
    """Run the command with a stopwatch on everything that reads or writes; print the figures."""
    from napari_nlridge.cli import main
    from napari_nlridge.io.reading.formats import tiff
    from napari_nlridge.io.reading.source import Source
    from napari_nlridge.io.writing.tiff_writer import TiffWriter

    writer = TiffWriter
    if any(word.endswith(".zarr") for word in words):
        from napari_nlridge.io.writing.zarr_writer import ZarrWriter as writer
    spent = []

    def watch(owner, name):
        function = getattr(owner, name)

        def timed(*args, **kwargs):
            start = time.perf_counter()
            result = function(*args, **kwargs)
            spent.append(time.perf_counter() - start)
            return result

        setattr(owner, name, timed)

    watch(tiff, "open_scenes")
    watch(Source, "__getitem__")
    for name in ("__init__", "write", "finish"):
        watch(writer, name)
    if main(words):
        raise SystemExit(1)
    print(json.dumps({"io": sum(spent), "peak": peak_megabytes()}))


def run(*words):
    """The seconds that Python takes over these arguments, and the last line that it prints."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start, done.stdout.splitlines()[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--size", type=int, default=1024, help="plane edge in pixels")
    parser.add_argument("--planes", type=int, nargs=2, default=(4, 40), metavar=("FEW", "MANY"))
    parser.add_argument("--formats", nargs="+", default=FORMATS, help="endings of the outputs")
    args = parser.parse_args()
    few, many = args.planes

    print(f"Method `{args.method}`, planes of {args.size} x {args.size}, 16-bit LZW in.\n")
    print("| Output | Planes | Time | Peak memory | Reading and writing |")
    print("| --- | --- | --- | --- | --- |")
    growth = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def denoise(stack, ending):
            files = (folder / f"{stack}.tif", "-o", folder / f"out-{stack}.{ending}")
            seconds, line = run(__file__, "denoise", *files, "--method", args.method)
            return json.loads(line) | {"time": seconds}

        write_stack(folder / "warm-up.tif", few, 64)
        denoise("warm-up", "tif")  # compiling is not what is measured
        for planes in args.planes:
            write_stack(folder / f"{planes}.tif", planes, args.size)
        for ending in args.formats:
            rows = [denoise(planes, ending) for planes in args.planes]
            for planes, row in zip(args.planes, rows, strict=True):
                cells = (
                    f"{row['time']:.1f} s | {row['peak']:.0f} MB | {row['io'] / row['time']:.1%}"
                )
                print(f"| .{ending} | {planes} | {cells} |", flush=True)
            growth.append(
                f"- .{ending}: {many / few:g} times the data takes "
                f"{rows[1]['time'] / rows[0]['time']:.1f} times as long, and "
                f"{rows[1]['peak'] - rows[0]['peak']:+.0f} MB."
            )
    help_time = np.median([run("-m", "napari_nlridge", "--help")[0] for _ in range(5)])
    print("", *growth, f"- `nlridge --help` answers in {help_time:.2f} s.", sep="\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["denoise"]:
        measure_here(sys.argv[1:])
    else:
        main()
