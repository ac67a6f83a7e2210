"""What the steps of a walk share."""

FIRST, NEXT = "alice", "bob"


class NotNow(Exception):
    """The step makes no sense in this state."""


class Steps:
    """A part of `Walk`, whose state it uses. A step gives a few words for the story."""

    def one_of(self, choices):
        if not (choices := list(choices)):
            raise NotNow
        return self.random.choice(choices)
