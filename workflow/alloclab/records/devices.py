"""What a trace's own addresses say of the heap that it was logged on."""

from collections.abc import Sequence
from itertools import zip_longest

from allocators.core.target import Target, parse_target
from alloclab.records.declaring import Record, column


class Device(Record, table="device_allocators", keys=("trace",)):
    """The allocator that each trace with addresses was logged on, found by replaying it through the models."""

    is_single = True
    device_allocator: str | None = column("The one that gives every address, or several joined by ' or '; else NULL.")
    device_allocators: list[str] | None = column("Those, as a list.")
    addresses_matched: int | None = column("All of them or, if no allocator fits, the most that any gave in a row.")
    addresses_total: int | None = column("The addresses compared: those of the first 1,048,576 events.")
    device_target: str | None = column("The word size and alignment with which it fits.")
    device_regions: str | None = column("If the blocks lie in several regions: the least sizes of all but the last.")
    mismatches: dict[str, list[int]] | None = column(
        "As JSON, for each allocator that does not fit: the first event that it places otherwise, its size and address."
    )

    @property
    def layout(self) -> Target | None:
        return parse_target(self.device_target) if self.device_target else None

    @classmethod
    def fitting(cls, names: list[str], target: str | None) -> "Device":
        return (
            cls(device_allocator=" or ".join(names), device_allocators=names, device_target=target) if names else cls()
        )


def common_device(devices: Sequence[Device]) -> Device:
    """Of a program: the allocators that fit each of its traces that has addresses, in regions that hold each."""
    known = [each for each in devices if each.addresses_total]
    if len(known) < 2:
        return next(iter(known), Device())
    first, *others = (each.device_allocators or [] for each in known)
    fixed = (map(int, each.device_regions.split(",")[:-1]) for each in known if each.device_regions)
    regions = "".join(f"{max(sizes)}," for sizes in zip_longest(*fixed, fillvalue=0))
    names = [name for name in first if all(name in fitting for fitting in others)]
    return Device.fitting(names, known[0].device_target) | Device(
        addresses_total=sum(each.addresses_total or 0 for each in known),
        addresses_matched=sum(each.addresses_matched or 0 for each in known),
        device_regions=f"{regions}auto" if regions else None,
        mismatches={name: parting for each in reversed(known) for name, parting in (each.mismatches or {}).items()},
    )


class DeviceHeap(Record, table="device_heap_map", keys=("trace",)):
    """The device's own heap at up to 64 events, from the log's addresses alone. Distant regions are laid end to end."""

    event: int = column()
    bucket_bytes: int = column()
    occupancy: list[int] = column(sql="UTINYINT[]")
    live_bytes: int = column()
    span_bytes: int = column("From the lowest live payload to the end of the highest, added up over the regions.")
    holes: int = column("Gaps of 32 bytes or more between live payloads. Smaller ones are taken for headers.")
    hole_bytes: int = column("The bytes in those gaps.")
    largest_hole_bytes: int = column("The largest of them.")
