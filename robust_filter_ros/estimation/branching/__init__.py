"""Branch: a transition moves some of a parent's weight to a child.

`rates` says how much. A `gradual` transition changes no prediction at once, and is dealt out once a
second; `repairs` has what three of them do to the pose. A `sudden` one is scored against a
measurement first, and `edits` has what it does. `headings` shares out a heading that is unknown.
"""
