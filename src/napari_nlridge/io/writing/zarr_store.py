"""A Zarr store for Windows and network disks.

zarr's own writes each file under a name 41 characters longer, and gives up at a refused rename.
"""

import asyncio
import secrets

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from napari_nlridge.io.renaming import write_whole

DRAFTS = "~*"
"""The pattern of files that a killed writer may leave at the top of a store."""


class PatientStore(LocalStore):
    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    def set_sync(self, key: str, value: Buffer) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.root / f"~{secrets.token_hex(4)}"  # as long as "zarr.json"
        write_whole(path, value.to_bytes(), draft)
