"""The kinds of batch that a trial evaluates besides its generations. A new one is a file, and a line here."""

from jaxode._engine.moves.group_jump import GroupJump
from jaxode._engine.moves.local_search import LocalSearch
from jaxode._engine.moves.move import Move
from jaxode._engine.moves.restart import Restart

MOVES: list[Move] = [GroupJump(), Restart(), LocalSearch()]
"""When several are due at once, the last of them comes next, unless it gives way."""
