import json
import struct

import numpy as np

from napari_nlridge.io.batch.run import Batch, run_batch
from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.pipeline.settings import Settings

SUMMARY = {
    "MicroManagerVersion": "2.0.1",
    "Prefix": "run",
    "Positions": 2,
    "Frames": 3,
    "Slices": 1,
    "Channels": 2,
    "ChNames": ["DAPI", "FITC"],
    "ChColors": [-16776961, -16711936],
    "PixelSize_um": 0.65,
    "Interval_ms": 1500,
}


def write_position(path, position, planes):
    """A Micro-Manager stack file: its own header, a page per plane, then the index of pages."""
    summary = json.dumps(SUMMARY).encode()
    body, index = bytearray(40) + summary, []
    first = len(body)
    for number, ((t, c), plane) in enumerate(planes.items(), 1):
        index += [c, 0, t, position, len(body)]
        start, note = len(body) + 2 + 13 * 12 + 4, b'{"Binning":1}\0'
        end = start + plane.nbytes
        tags = {256: 12, 257: 12, 258: 16, 259: 1, 262: 1, 273: start, 278: 12, 279: plane.nbytes}
        tags |= {266: 1, 274: 1, 277: 1, 296: 1}  # readers count on its 13 tags a page
        body += struct.pack("<H", 13)
        body += b"".join(
            struct.pack("<HHII", code, 4, 1, value) for code, value in sorted(tags.items())
        )
        body += struct.pack("<HHII", 51123, 2, len(note), end)
        body += struct.pack("<I", end + len(note) if number < len(planes) else 0)
        body += plane.tobytes() + note
    header = (first, 54773648, len(body), 0, 0, 0, 0, 2355492, len(summary))
    body[:40] = b"II*\0" + struct.pack("<9I", *header)
    path.write_bytes(body + struct.pack(f"<{len(index) + 2}I", 3453623, len(planes), *index))


def test_positions_in_separate_files_of_a_stopped_acquisition(tmp_path, pixels):
    data = pixels((2, 3, 2, 12, 12))
    data[1, 2] = 0
    for position, frames in enumerate([3, 2]):
        planes = {index: data[position][index] for index in np.ndindex(frames, 2)}
        write_position(tmp_path / f"run_MMStack_Pos{position}.ome.tif", position, planes)
    with open_images(tmp_path / "run_MMStack_Pos0.ome.tif") as sources:
        np.testing.assert_array_equal([np.asarray(source) for source in sources], data)
    metadata = sources[1].metadata
    assert (metadata.axes, metadata.scale) == ("TCYX", {"X": 0.65, "Y": 0.65, "T": 1.5})
    assert metadata.channel_names == ("DAPI", "FITC")
    assert metadata.channel_colors == ("0000FF", "00FF00")
    assert "12 planes but holds 10" in metadata.notes[0]
    summary = run_batch(Batch([tmp_path], tmp_path / "out", Settings(method="bm3d", sigma=20)))
    assert summary.count("done") == len(list((tmp_path / "out").iterdir())) == 2
