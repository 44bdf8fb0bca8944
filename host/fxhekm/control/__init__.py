"""The algorithm in float64: its rules, its settings, and the specification that the C core is held to."""
