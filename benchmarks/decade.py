"""Replay's time and memory for one year and for ten, of six generated microgrids, as whole processes."""

import tempfile
from pathlib import Path

from benchmarks.measure import COMMONWATT, hardware, whole_process

if __name__ == "__main__":
    print(hardware())
    seconds = []
    for days in (365, 3650):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            whole_process(f"{COMMONWATT}-sim", "generate", "--days", days, "--out", folder)
            run = whole_process(
                COMMONWATT, "replay", folder / "community.toml", folder / "recording.csv", "--out", folder, repeats=3
            )
            report = (folder / "report.html").stat().st_size / 1e6
        seconds.append(run.seconds)
        print(f"{days} days: {run.seconds:.1f} s, {run.megabytes:.0f} MB, report {report:.1f} MB")
    print(f"ratio {seconds[1] / seconds[0]:.1f}")
