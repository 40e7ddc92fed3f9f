"""The tables of a design file: their keys, their checks, and what each builds."""
