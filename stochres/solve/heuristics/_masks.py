"""Sets of small numbers as the bits of one integer: quick to copy, compare and look up."""

from collections.abc import Iterable


def mask_of(numbers: Iterable[int]) -> int:
    mask = 0
    for number in numbers:
        mask |= 1 << number
    return mask


def members(mask: int) -> list[int]:
    digits, found = bin(mask)[:1:-1], []
    place = digits.find("1")
    while place >= 0:
        found.append(place)
        place = digits.find("1", place + 1)
    return found
