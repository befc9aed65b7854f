"""An empty stand-in, which the Makefile puts on papermill's path.

papermill imports jsonschema, which imports the real `rfc3987_syntax` if it can. That takes 2 s for each lesson, to
build a parser of web addresses that no notebook needs. Finding this file empty, jsonschema does without the parser.
"""
