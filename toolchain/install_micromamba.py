"""Usage: install_micromamba.py FOLDER. Installs micromamba from conda-forge, with py-rattler."""

import asyncio
import sys

import rattler


async def install(folder: str) -> None:
    packages = await rattler.solve(["conda-forge"], ["micromamba==2.9.0"],
                                   virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(packages, folder, show_progress=False)


asyncio.run(install(sys.argv[1]))
