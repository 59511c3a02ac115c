from pathlib import Path

TESTS = Path(__file__).parent
ROOT = TESTS.parent
# The examples of this manual, and of the last release's. Never edit those: add a folder.
MANUALS = {"now": ROOT, "released": TESTS / "stored" / "manual-0.4"}
