"""Installs four folders as one package: `ops`, `state` and `topologies` are taken on PyPI."""

from setuptools import find_packages, setup

FOLDERS = {
    "stream_poc": "stream_poc",
    "stream_poc.state": "state",
    "stream_poc.topologies": "topologies",
    "stream_poc.ops": "ops",
}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{name}.{sub}" for name, folder in FOLDERS.items() for sub in find_packages(folder)),
    ],
    package_data={"": ["py.typed", "*.css", "*.html", "*.j2", "*.js", "*.xml"]},
)
