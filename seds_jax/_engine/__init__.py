"""Maps a function of one design over labelled axes. It knows no statistics.

`run.run` is the way in. These words have one meaning throughout:

    kernel    the function to map, with the way to call it
    grid      the inputs along their axes; a *design* is one point of it
    label     a Python value, such as an estimand, that is fixed when a kernel is compiled
    layer     the grid at one combination of labels; a *cell* is one design in one layer
    region    any box of designs, as a slice for each axis
    tile      a box of fixed shape, which one call of a kernel computes
    program   a JAX function with the shapes of its arguments, and so all that XLA compiles
    chunk     a box that a cube stores as one file
    block     the chunks that one task computes and writes
    task      the work that a thread or a Dask worker takes at one time
"""
