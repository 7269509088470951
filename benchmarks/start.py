"""Prints the CPU time of a first start, which compiles, and of a later one.

python benchmarks/start.py
"""

import argparse
import os
import subprocess
import sys
import tempfile

from markdown_table import print_table

START = """
import time
from robust_filter_ros import Localizer, load_config
Localizer(load_config("gnss_robot")).warm_up()
print(time.process_time())
"""


def start(cache: str) -> str:
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    printed = subprocess.check_output([sys.executable, "-c", START], env=environment, text=True)
    return f"{float(printed.split()[-1]):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", metavar="FOLDER", help="a new folder for the compiled kernels")
    kept = parser.parse_args().keep
    if kept and os.path.exists(kept):
        parser.error(f"{kept} exists, so the start might not be a first one")
    with tempfile.TemporaryDirectory() as scratch:
        rows = ([title, start(kept or scratch)] for title in ("First", "Later"))
        print_table(["Start", "CPU (s)"], rows)


if __name__ == "__main__":
    main()
