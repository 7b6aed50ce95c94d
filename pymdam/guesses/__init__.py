"""Every guess about what the data mean. Each is a decision, with the option that overrules it.

`settle.py` has the steps in order. `design.py` serves ``pymdam init`` alone.
"""
