"""The collection as a static site, made by Sphinx from the notebooks, figures/ and the manual.

It shows what is published, and runs no notebook. `_build.build` is the way in.
"""
