"""The scheme of Tajeddine, Gnilke, Karpuk, Freij-Hollanti and Hollanti, with no I/O.

Nodes are numbered 1 to n, and node j evaluates at the field element j. Rounds, stripes and
slots count from 0. Import the module you need: `params`, `bound` and `plan` load without NumPy.
"""
