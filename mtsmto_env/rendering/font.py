"""A font five pixels high, for the captions of rendered frames."""

import numpy as np
from numpy.typing import NDArray

_SHEETS = {
    "abcdefghijklmnopqr": """
        .##. ###. .### ###. #### #### .### #..# ### ...# #..# #... #...# #...# .##. ###. .##. ###.
        #..# #..# #... #..# #... #... #... #..# .#. ...# #.#. #... ##.## ##..# #..# #..# #..# #..#
        #### ###. #... #..# ###. ###. #.## #### .#. ...# ##.. #... #.#.# #.#.# #..# ###. #..# ###.
        #..# #..# #... #..# #... #... #..# #..# .#. #..# #.#. #... #...# #..## #..# #... #.#. #.#.
        #..# ###. .### ###. #### #... .### #..# ### .##. #..# #### #...# #...# .##. #... .#.# #..#
    """,
    "stuvwxyz0123456789-.,: ": """
        .### ##### #..# #...# #...# #..# #...# #### ### .#. ### ### #.# ### ### ### ### ### ... . .. . ..
        #... ..#.. #..# #...# #...# #..# .#.#. ...# #.# ##. ..# ..# #.# #.. #.. ..# #.# #.# ... . .. # ..
        .##. ..#.. #..# #...# #.#.# .##. ..#.. .##. #.# .#. ### .## ### ### ### ..# ### ### ### . .. . ..
        ...# ..#.. #..# .#.#. ##.## #..# ..#.. #... #.# .#. #.. ..# ..# ..# #.# ..# #.# ..# ... . .# # ..
        ###. ..#.. .##. ..#.. #...# #..# ..#.. #### ### ### ### ### ..# ### ### ..# ### ### ... # #. . ..
    """,
}

_GLYPHS = {
    character: np.array([[dot == "#" for dot in row + "."] for row in rows])
    for characters, sheet in _SHEETS.items()
    for character, *rows in zip(characters, *map(str.split, sheet.strip().splitlines()), strict=True)
}


def pixels(text: str) -> NDArray[np.bool_]:
    """Where to put ink for one line of lower-case text."""
    return np.hstack([_GLYPHS[character] for character in text])
