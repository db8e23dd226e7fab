"""Reading price files as portals export them and as people save them. The stages are:

sources (bytes) -> formats (cells) -> layouts (roles) -> selection -> series (intervals) -> join

`cells` holds what the stages share: the table, and the reading of single values.
`calendars` and `other_series` read dates and series such as load through the same stages.
"""
