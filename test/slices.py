"""Running sliced work to its end."""


def finish(slices):
    while True:
        try:
            next(slices)
        except StopIteration as end:
            return end.value
