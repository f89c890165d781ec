"""A font five pixels high, for the captions of rendered frames."""

import unicodedata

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


def writable(text: str) -> str:
    """The text in lower case, without accents and without what the font lacks."""
    letters = unicodedata.normalize("NFKD", text.casefold()).replace("_", " ")
    return "".join(letter for letter in letters if letter in _GLYPHS)


def pixels(text: str) -> NDArray[np.bool_]:
    """Where to put ink for one line of lower-case text."""
    return np.hstack([_GLYPHS[character] for character in text])
