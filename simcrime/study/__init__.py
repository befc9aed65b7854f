"""A survey, its outcomes and the census tables, checked and lined up by label."""
