"""Pure statistics on arrays, with a file for each step. docs/method.md maps the equations to these functions.

Equation and section numbers are those of Zheng and Wason, "Borrowing of information across patient subgroups in a
basket trial based on distributional discrepancy" (Biostatistics). Their target subtrial k* is s here.
"""
