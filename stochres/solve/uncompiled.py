"""What a run says when it does without compiled code."""


def skipped(name: str) -> str:
    """The note for a search that there was no time to compile."""
    return (
        f"The {name} was skipped, as it is not yet compiled and the time limit was too short for "
        "that. One run with a longer limit compiles it for good."
    )
