"""This file's name sorts before the others that boot, so that they begin from the disk that it leaves."""


def test_guide(follow_the_guide):
    follow_the_guide()
