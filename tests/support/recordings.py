def split(recording):
    """The packets of a clean recording."""
    packets, at = [], 0
    while at < len(recording):
        size = int.from_bytes(recording[at + 4 : at + 6]) + 7
        packets.append(recording[at : at + size])
        at += size
    return packets
