"""Install the five source folders as one package. The rest of the build is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

FOLDERS = {
    "choicezoo": "api",
    "choicezoo.analysis": "analysis",
    "choicezoo.data": "data",
    "choicezoo.models": "models",
    "choicezoo.samplers": "samplers",
}
SUBPACKAGES = [
    f"{package}.{name}"
    for package, folder in FOLDERS.items()
    for name in find_namespace_packages(folder, exclude=["*__pycache__"])
]

setup(packages=[*FOLDERS, *SUBPACKAGES], package_dir=FOLDERS)
