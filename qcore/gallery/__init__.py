"""What is made from the items' finished files: pages, citations and comparisons.

Nothing here simulates or draws, so it all loads quickly.
"""
