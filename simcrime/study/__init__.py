"""A survey, its outcomes and the census tables, checked and lined up by label.

Start with `contents`, which has the `Study`, and `kinds`, which turns a study into the arrays that methods fit.

A `Study` is put together from these:

    census        its tables, zones, totals and larger areas
    counts        checks that the tables count the same people
    total_rows    finds rows that add up other rows
    zones         lines rows and polygons up by zone code
    respondents   matches the survey to the tables
    outcomes      describes what is to be estimated, and any published rates
    police        lines up police counts, which are only for show
    postcodes     lines up a lookup of postcodes, for the atlas to search
    words         holds the wording for maps and reports

And these read from one:

    measurement   an outcome's value for each respondent
    names         the names of its places and tables
"""
