"""A Parquet writer for the result tables: flat columns, one row group, standard encodings, LZ4.

A general writer would spend more on these few columns than a run spends on all else.
"""
