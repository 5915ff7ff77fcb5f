"""What neighbouring planes gain, and what they must not cost. Prints Markdown.

python benchmarks/stacks.py [gains] [peer] [methods] [safety]
"""

import sys

import numpy as np
import peers
import tifffile
from protocol import best_blur, data, decibels, set12, table, timed, white
from scipy.ndimage import gaussian_filter, zoom

import napari_nlridge as nlr
from napari_nlridge import samples

SIGMA = 30
Z_STACKS = {
    "Golgi": "xyz_calibrated_16bit__golgi_bfa",
    "Nuclear envelopes": "xyz_nuclear_envelope_drosophila",
    "Nucleus": "xyz_8bit__nucleus",
    "Mitotic plate": "xyz_8bit__mitotic_plate_calibrated",
    "Spots": "xyz_16bit__spots",
}


def crop(stack, first=None):
    """Up to 14 x 128 x 128 from the middle, scaled to 255 at the 99.9th percentile."""
    z, y, x = (max(n - size, 0) // 2 for n, size in zip(stack.shape, (14, 128, 128), strict=True))
    z = z if first is None else first
    block = stack[z : z + 14, y : y + 128, x : x + 128].astype(float)
    return block * 255 / np.percentile(block, 99.9)


def read(pattern):
    return tifffile.imread(sorted(data("stacks").glob(pattern))).squeeze()


def stacks():
    """Each stack's name, its first axis, and its pixels."""
    for name, file in Z_STACKS.items():
        yield name, "z", crop(read(f"neubias/{file}.tif"), 6 if name == "Golgi" else None)
    yield "Spots, first of two channels", "z", crop(read("neubias/xyzc_16bit__spots.tif")[:, 0])
    yield "Simulated z-stack", "z", crop(samples.z_stack().clean)
    fine = zoom(samples.z_stack(128).clean[4:10, 16:112, 16:112] - samples.OFFSET, (6, 1, 1))
    yield "Simulated, finely sampled, 36 planes", "z", fine * 255 / np.percentile(fine, 99.9)
    smooth = gaussian_filter(read("neubias/xyz_8bit__chromosomes.tif") * 1.0, 1.5)[
        4:36, 28:124, 15:111
    ]
    yield "Chromosomes, smoothed, 32 planes", "z", smooth * 255 / np.percentile(smooth, 99.9)
    yield "Migrating cells", "t", crop(read("bian/*.tif"), 0)
    yield "Dividing cells", "t", crop(read("neubias/mitocheck-movie/*.tif"))
    yield "Calcium", "t", crop(read("sima/*.tif"))
    yield "Simulated time series", "t", crop(samples.time_series().clean)


def denoise(noisy, axis, method="auto", together=True):
    neighbors = axis if together else "none"
    return nlr.denoise(noisy, method, sigma=SIGMA, axes=f"{axis}yx", neighbors=neighbors)


def gains():
    def row(name, axis, clean):
        noisy = clean + SIGMA * white(0, clean)
        results = [denoise(noisy, axis, together=together) for together in (False, True)]
        results.insert(0, best_blur(noisy, clean, (0, 0.7, 1.5, 3))[1])
        return name, axis, *(decibels(result, clean) for result in results)

    header = ["Stack", "Axis", "Best blur", "Plane by plane", "With neighbours"]
    table("`auto` on stacks", header, (row(*stack) for stack in stacks()))


def peer():
    def rows():
        for name, axis, clean in stacks():
            noisy = clean + SIGMA * white(0, clean)
            ours, our_time = timed(denoise, noisy, axis, repeats=3)
            theirs, their_time = timed(peers.bm4d, noisy, SIGMA)
            scores = (decibels(result, clean) for result in (ours, theirs))
            yield name, *scores, f"{their_time / our_time:.0f}×"

    table("`auto` beside `bm4d`", ["Stack", "`auto`", "`bm4d`", "Faster"], rows())


def methods():
    chosen = [stack for stack in stacks() if stack[0] in ("Golgi", "Migrating cells")]

    def gain(method, axis, clean):
        noisy = clean + SIGMA * white(0, clean)
        apart, together = (decibels(denoise(noisy, axis, method, x), clean) for x in (False, True))
        return f"{apart:.2f} → {together:.2f}"

    named = ("nl-ridge", "bm3d", "lichi")
    rows = ([f"`{m}`", *(gain(m, axis, x) for _, axis, x in chosen)] for m in named)
    table("Plane by plane → with neighbours", ["Method", *(name for name, _, _ in chosen)], rows)


def safety():
    movie, volume = crop(samples.time_series().clean), crop(samples.z_stack().clean)
    noise = SIGMA * white(0, movie)

    def change(noisy, clean):
        apart, together = (decibels(denoise(noisy, "z", together=x), clean) for x in (False, True))
        return f"{together - apart:+.2f} dB"

    def rows():
        flash = np.zeros(movie.shape, bool)
        for y, x in np.ndindex(3, 3):
            flash[7, 13 + 43 * y : 21 + 43 * y, 18 + 43 * x : 26 + 43 * x] = True
        response = denoise(movie + noise + 4 * SIGMA * flash, "t") - denoise(movie + noise, "t")
        heights = response[:, flash[7]].mean(1) / (4 * SIGMA)
        yield "Height kept by 8 × 8 flashes of 4 σ in one frame", f"{heights[7]:.1%}"
        yield "Their leak into the next or the last frame", f"{np.abs(heights[[6, 8]]).max():.1%}"
        bleached = movie * 0.93 ** np.arange(14)[:, None, None] + noise
        drift = denoise(bleached, "t").mean((1, 2)) / bleached.mean((1, 2)) - 1
        yield "Largest change of a frame's mean, bleaching 7% a frame", f"{np.abs(drift).max():.2%}"
        unrelated = np.stack([image[64:192, 64:192] for image in set12()])
        yield "Unrelated planes, against plane by plane", change(unrelated + noise[:12], unrelated)
        for share in (0.05, 0.3):
            fixed = (1 - share) ** 0.5 * noise + share**0.5 * SIGMA * white(1, volume[0])
            yield (
                f"A fixed pattern with {share:.0%} of the variance",
                change(volume + fixed, volume),
            )
        doubled = np.arange(27) // 2, (np.arange(27) + 1) // 2
        noisy, clean = ((x[doubled[0]] + x[doubled[1]]) / 2 for x in (volume + noise, volume))
        yield "Every second plane interpolated", change(noisy, clean)

    table("What neighbours must not cost", ["Test", "Result"], rows())


if __name__ == "__main__":
    sections = {section.__name__: section for section in (gains, peer, methods, safety)}
    for name in sys.argv[1:] or sections:
        sections[name]()
