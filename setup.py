"""Builds the one compiled module. With no C compiler the install goes on, and NumPy does its work."""

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "hob.bidding._kernel", ["service/hob/bidding/_kernel.c"], optional=True, py_limited_api=True
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
