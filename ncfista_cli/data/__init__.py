"""Users' files in, arrays with names out. `inputs.py` is the entrance, and `load.py` takes this way:

    files/      finds the file that a reference names, and keeps the record of what was read
    readers/    one for each format; each gives an array, or a table of cells (`tables/`)
    infer/      decides what each column of a table is. Nothing else guesses
    schema/     that decision as plain data, which is stored with the solution
    encode/     applies a schema to a table, and guesses nothing
    arrays/     the results: arrays with names, and observed entries

`samples/` puts features, targets and weights together, and `align.py` matches names. `spread/` lets workers
read their own rows. Whatever handles tables is imported only once one is met, since pyarrow is slow to load.
"""
