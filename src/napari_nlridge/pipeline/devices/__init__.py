"""Where a tile is computed: choosing a device, checking it, and running within its memory."""
