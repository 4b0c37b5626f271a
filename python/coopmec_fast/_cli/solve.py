"""To be written."""


def add_arguments(parser):
    pass


def run(arguments):
    raise NotImplementedError
