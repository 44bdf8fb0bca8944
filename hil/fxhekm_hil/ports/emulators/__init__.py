"""Emulated boards. Each module holds a `Machine` for one board, and is imported only when that board is used."""
