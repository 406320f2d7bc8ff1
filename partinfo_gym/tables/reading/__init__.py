"""A file or a frame to typed columns. Nothing here knows of markets.

    bytes           `streams` unpacks them
    text            `charset` decodes it; `workbooks` writes a sheet as text
    cells           `sections` picks the table, `layout` finds its header, `delimited` splits it;
                    `frames` reads what has types already; `tidy` and `totals` drop what is not data
    typed columns   `inference`, with `dates`, `number_columns` and `labels`

`sources.read_sheet` takes the first three steps in that order. polars splits the cells and reads
Parquet and JSON Lines, and fastexcel reads workbooks. The rest is ours, because sniffers guess
without saying so, and know neither totals rows nor files of several tables.
"""
