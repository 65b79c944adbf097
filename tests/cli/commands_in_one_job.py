"""Runs several command lines in one MPI job, since starting one is slow.

Its argument is JSON: a list of [fault, words]. A fault is set up on all ranks but the first.
"""

import json
import os
import resource
import sys
import tempfile

from mpi4py import MPI

from pvtumour.cli import main
from pvtumour.mesh.readers import read_mesh
from pvtumour.store import pieces
from savfem.stepping.scheme import Scheme


def broken_step(*_):
    raise MemoryError


home, limits = os.getcwd(), resource.getrlimit(resource.RLIMIT_FSIZE)
for fault, words in json.loads(sys.argv[1]):
    first = MPI.COMM_WORLD.rank == 0
    if fault == "full disk" and not first:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    if fault == "no memory" and not first:
        Scheme.step = broken_step
    if fault == "other settings" and not first:
        words = [*words, "--chemotaxis", "0.03"]
    if fault == "other folder" and not first:
        os.chdir(tempfile.mkdtemp(dir=home))
    if fault == "help" and not first:
        words = [*words, "--help"]
    if fault == "no mesh" and not first:
        pieces.read_mesh = None
    statuses = MPI.COMM_WORLD.gather(main(words))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    pieces.read_mesh = read_mesh
    os.chdir(home)
    if first:
        print("statuses:", *statuses, file=sys.stderr, flush=True)
