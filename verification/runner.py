"""The command line that runs checks and rewrites their parts of a page."""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence

from verification.page import Page, Section


def run_checks(
    checks: Mapping[str, Callable[[], Section]], page: Page, arguments: Sequence[str] | None = None
) -> int:
    """Run those that `arguments` name, or all. Returns the exit code."""
    parser = argparse.ArgumentParser(
        description="Run checks, rewrite their parts of the manual, and exit with 1 if any fails."
    )
    parser.add_argument("names", nargs="*", metavar="CHECK", help=f"any of {', '.join(checks)}; default all")
    names = parser.parse_args(arguments).names or list(checks)
    for name in set(names) - checks.keys():
        parser.error(f"There is no check {name!r}. The checks: {', '.join(checks)}.")

    failed = []
    for name in names:
        print(name, flush=True)
        start = time.perf_counter()
        section = checks[name]()
        for criterion in section.criteria:
            print(f"  {criterion}")
        page.write(name, section)
        print(f"  ({time.perf_counter() - start:.0f} s)", flush=True)
        if section.failures:
            failed.append(name)
    print(f"Failed: {', '.join(failed)}." if failed else "All checks passed.")
    return 1 if failed else 0
