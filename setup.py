"""The list of packages, which pyproject.toml cannot find: `solvers/` installs inside `radonops`."""

import sys

from setuptools import find_packages, setup

packages = find_packages(include=["radonops*"], exclude=["radonops.solvers*"])

if "editable_wheel" in sys.argv:
    # With this layout, setuptools puts the clone on Python's path, and `radonops` finds its
    # solvers by itself. With any other, it installs an import hook, which Python asks last: any
    # stray folder named radonops then hides the package, and release 0.3.0 leaves one behind.
    setup(packages=packages, package_dir={"": "."})
else:
    solvers = ["radonops.solvers", *(f"radonops.solvers.{p}" for p in find_packages("solvers"))]
    setup(
        packages=packages + solvers,
        package_dir={"radonops": "radonops", "radonops.solvers": "solvers"},
    )
